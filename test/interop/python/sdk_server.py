"""An MCP server on the official Python SDK, which knows nothing of the mesh."""

from mcp.server.fastmcp import Context, FastMCP
from mcp.types import Completion, SamplingMessage, TextContent
from pydantic import BaseModel

mcp = FastMCP("python", instructions="Mind the types.", log_level="CRITICAL")


class Row(BaseModel):
    name: str


@mcp.tool()
def names(count: int) -> list[str]:
    return [str(number) for number in range(count)]


@mcp.tool()
def rows(count: int) -> list[Row]:
    return [Row(name=str(number)) for number in range(count)]


@mcp.tool()
def postcode() -> str:
    return "90210"


@mcp.tool()
def nothing() -> str | None:
    return None


@mcp.tool()
def following(number: int) -> int:
    return number + 1


@mcp.tool()
def fail() -> str:
    raise ValueError("It failed.")


@mcp.tool()
async def chat(context: Context) -> str:
    await context.info("Asking")
    await context.report_progress(1, 2, "half")
    answer = await context.elicit("Who?", Row)
    question = SamplingMessage(role="user", content=TextContent(type="text", text="Hi"))
    sampled = await context.session.create_message([question], max_tokens=5)
    roots = await context.session.list_roots()
    return f"{answer.data.name} {sampled.content.text} {roots.roots[0].uri}"


@mcp.resource("notes://all")
def all_notes() -> str:
    return "1.10"


@mcp.resource("notes://one/{resourceId}")
def one_note(resourceId: str) -> bytes:
    return resourceId.encode()


@mcp.prompt()
def review(code: str) -> str:
    return f"Review {code}"


@mcp.completion()
async def complete(_ref, argument, _context):
    return Completion(values=[f"{argument.name}-1"])


mcp.run()
