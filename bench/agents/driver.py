import asyncio
import itertools
import math
import time

import mesh
from fastmcp import FastMCP

app = FastMCP("driver")


@app.tool()
@mesh.tool(capability="drive", dependencies=[{"capability": "add", "required": True}])
async def drive(inFlight: int, seconds: float, add: mesh.McpMeshTool = None) -> dict:
    """Does what load.js does."""
    started = time.perf_counter()
    count = itertools.count()
    latencies = []

    async def loop():
        while time.perf_counter() < started + seconds:
            a = next(count)
            began = time.perf_counter()
            total = await add(a=a, b=1)
            latencies.append(1000 * (time.perf_counter() - began))
            if total != a + 1:
                raise ValueError(f"{a} + 1 came back as {total!r}")

    await asyncio.gather(*(loop() for _ in range(inFlight)))
    rate = len(latencies) / (time.perf_counter() - started)
    return {"rate": rate, "p99": sorted(latencies)[math.ceil(0.99 * len(latencies)) - 1]}


@mesh.agent(name="driver")
class Driver:
    pass
