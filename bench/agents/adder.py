import mesh
from fastmcp import FastMCP

app = FastMCP("adder")


@app.tool()
@mesh.tool(capability="add")
async def add(a: int, b: int) -> int:
    return a + b


@mesh.agent(name="adder")
class Adder:
    pass
