import asyncio
import itertools
import time

import mesh
from fastmcp import FastMCP

app = FastMCP("driver")


@app.tool()
@mesh.tool(capability="drive", dependencies=[{"capability": "add", "required": True}])
async def drive(inFlight: int, seconds: float, add: mesh.McpMeshTool = None) -> float:
    """Does what load.js does."""
    started = time.perf_counter()
    count = itertools.count()

    async def loop():
        while time.perf_counter() < started + seconds:
            a = next(count)
            total = await add(a=a, b=1)
            if total != a + 1:
                raise ValueError(f"{a} + 1 came back as {total!r}")

    await asyncio.gather(*(loop() for _ in range(inFlight)))
    return next(count) / (time.perf_counter() - started)


@mesh.agent(name="driver")
class Driver:
    pass
