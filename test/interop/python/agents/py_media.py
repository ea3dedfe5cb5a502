import base64
import hashlib
import os

import mesh
from fastmcp import FastMCP

app = FastMCP("py-media")
IMAGE = base64.b64decode(os.environ["IMAGE"])


async def look(uri):
    data, mime_type = await mesh.download_media(uri)
    return {"sha": hashlib.sha256(data).hexdigest(), "mimeType": mime_type}


@app.tool()
@mesh.tool(capability="py_draw")
async def py_draw(name: str):
    return await mesh.MediaResult(data=IMAGE, filename=name, mime_type="image/png")


@app.tool()
@mesh.tool(capability="py_look")
async def py_look(image: mesh.MediaParam("image/*") = None) -> dict:
    return await look(image)


@app.tool()
@mesh.tool(capability="py_fetch", dependencies=["ts_draw"])
async def py_fetch(name: str, draw: mesh.McpMeshTool = None) -> dict:
    link = (await draw(name=name))["resource"]
    return {**await look(link["uri"]), "name": link["name"]}


@app.tool()
@mesh.tool(capability="py_pass_on", dependencies=["ts_draw"])
async def py_pass_on(draw: mesh.McpMeshTool = None):
    return await draw(name="a b.png")


OUR_MODEL = {"capability": "llm", "tags": ["typescript"]}


@app.tool()
@mesh.llm(provider=OUR_MODEL)
@mesh.tool(capability="py_show", dependencies=["ts_draw"])
async def py_show(draw: mesh.McpMeshTool = None, llm: mesh.MeshLlmAgent = None) -> str:
    link = (await draw(name="a.png"))["resource"]
    return await llm("Look", media=[link["uri"], (b"%PDF-1.4", "application/pdf")])


@app.tool()
@mesh.llm(provider=OUR_MODEL, filter=[{"capability": "ts_draw"}, {"capability": "py_draw"}])
@mesh.tool(capability="py_browse")
async def py_browse(tool: str, llm: mesh.MeshLlmAgent = None) -> str:
    return await llm(tool)


@mesh.llm_provider(model="openai/gpt-4o", tags=["py-gpt"])
def py_gpt():
    pass


@mesh.llm_provider(model="anthropic/claude-haiku-4-5", tags=["py-claude"])
def py_claude():
    pass


@mesh.agent(name="py-media")
class Agent:
    pass
