import asyncio
from typing import Any, Literal

import mesh
from fastmcp import FastMCP
from pydantic import BaseModel

app = FastMCP("py-provider")
released = asyncio.Event()


class Forecast(BaseModel):
    city: str
    celsius: float
    warnings: list[str]


@app.tool()
@mesh.tool(capability="py_echo")
async def echo(value: Any) -> Any:
    return value


@app.tool()
@mesh.tool(capability="py_text")
async def text(value: str) -> str:
    return value


@app.tool()
@mesh.tool(capability="py_list")
async def as_list(value: list[Any]) -> list[Any]:
    return value


@app.tool()
@mesh.tool(capability="py_forecast", description="The weather in a city")
async def forecast(city: str, unit: Literal["c", "f"] = "c") -> Forecast:
    return Forecast(city=city, celsius=21.5, warnings=[])


@app.tool()
@mesh.tool(capability="py_fail")
async def fail() -> str:
    raise ValueError("the snake is asleep")


@app.tool()
@mesh.tool(capability="py_headers")
async def headers() -> dict:
    return mesh.TraceContext.get_propagated_headers()


@app.tool()
@mesh.tool(capability="py_stream")
async def stream() -> mesh.Stream[str]:
    yield "one "
    await released.wait()
    released.clear()
    yield "2"


@app.tool()
@mesh.tool(capability="py_release")
async def release() -> None:
    released.set()


@app.tool()
@mesh.tool(capability="greeting", tags=["python", "formal"], version="2.1.0")
async def greet() -> str:
    return "from Python"


@mesh.llm_provider(model="openai/gpt-4o", tags=["python"])
def chat():
    pass


@mesh.agent(name="py-provider")
class Provider:
    pass
