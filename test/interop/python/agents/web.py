import os

import mesh
import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.get("/echo")
@mesh.route(dependencies=["ts_echo"])
async def echo(value: str, ts_echo: mesh.McpMeshTool = None):
    return {"echoed": await ts_echo(value=value)}


uvicorn.run(app, host="127.0.0.1", port=int(os.environ["MCP_MESH_HTTP_PORT"]))
