import os

import mesh
import uvicorn
from fastapi import FastAPI

app = FastAPI(title="py-skill")


@mesh.a2a.mount(app, path="/agents/shout", skill_id="shout", dependencies=["ts_echo"])
async def shout(message: dict, echo: mesh.McpMeshTool = None):
    text = message["parts"][0]["text"]
    if text == "fail":
        raise ValueError("too loud")
    return await echo(value=text.upper())


uvicorn.run(app, host="127.0.0.1", port=int(os.environ["MCP_MESH_HTTP_PORT"]))
