import os

import mesh
from fastmcp import FastMCP
from pydantic import BaseModel

app = FastMCP("py-consumer")
Tool = mesh.McpMeshTool
OUR_MODEL = {"capability": "llm", "tags": ["typescript"]}


class Verdict(BaseModel):
    city: str
    go: bool


@app.tool()
@mesh.tool(capability="py_relay", dependencies=["ts_echo", "ts_fail", "ts_headers", "ts_relay"])
async def relay(to: str, args: dict, echo: Tool = None, fail: Tool = None, headers: Tool = None, back: Tool = None) -> dict:
    tools = {"ts_echo": echo, "ts_fail": fail, "ts_headers": headers, "ts_relay": back}
    try:
        return {"value": await tools[to](**args)}
    except Exception as error:
        return {"error": str(error)}


@app.tool()
@mesh.tool(capability="py_read_stream", dependencies=["ts_stream", "ts_release"])
async def read_stream(source: Tool = None, release: Tool = None) -> list[str]:
    chunks = []
    async for chunk in source.stream():
        chunks.append(chunk)
        if len(chunks) == 1:
            await release()
    return chunks


@app.tool()
@mesh.tool(
    capability="py_choices",
    dependencies=[
        {"capability": "greeting", "tags": ["python"]},
        {"capability": "greeting", "tags": ["+newcomer", "-formal"]},
        {"capability": "greeting", "tags": [["klingon", "typescript"]], "version": "<2.0.0"},
        {"capability": "greeting", "tags": ["newcomer"]},
    ],
)
async def choices(a: Tool = None, b: Tool = None, c: Tool = None, d: Tool = None) -> list[str | None]:
    return [await each() if each else None for each in (a, b, c, d)]


@app.tool()
@mesh.tool(capability="py_needy", dependencies=[{"capability": "greeting", "tags": ["newcomer"], "required": True}])
async def needy(greet: Tool = None) -> str:
    return await greet()


@app.tool()
@mesh.llm(provider=OUR_MODEL, filter=[{"capability": "py_forecast"}, {"capability": "ts_echo"}], system_prompt="Be brief.")
@mesh.tool(capability="py_ask")
async def ask(question: str, llm: mesh.MeshLlmAgent = None) -> str:
    return await llm(question)


@app.tool()
@mesh.llm(provider=OUR_MODEL)
@mesh.tool(capability="py_judge")
async def judge(question: str, llm: mesh.MeshLlmAgent = None) -> Verdict:
    return await llm(question)


@app.tool()
@mesh.llm(provider=OUR_MODEL)
@mesh.tool(capability="py_tell")
async def tell(question: str, llm: mesh.MeshLlmAgent = None) -> mesh.Stream[str]:
    async for chunk in llm.stream(question):
        yield f"[{chunk}]"


@app.tool()
@mesh.a2a_consumer(capability="py_a2a", a2a_url=os.environ["TS_A2A_URL"], auth=mesh.A2ABearer(token="sesame"))
async def over_a2a(text: str, _a2a: mesh.A2AClient = None) -> dict:
    response = await _a2a.send(message={"role": "user", "parts": [{"type": "text", "text": text}]})
    return {"state": response.state, "text": response.artifact_text}


@mesh.agent(name="py-consumer")
class Consumer:
    pass
