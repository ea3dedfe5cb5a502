from statistics import fmean, linear_regression

import mesh
from fastmcp import FastMCP
from pydantic import BaseModel

app = FastMCP("trends")


class Trend(BaseModel):
    mean: float
    per_day: float


@app.tool()
@mesh.tool(
    capability="trend",
    description="Fit a line to a city's temperatures.",
    dependencies=[{"capability": "temperatures", "required": True}],
)
async def fit_trend(city: str, temperatures: mesh.McpMeshTool = None) -> Trend:
    days = await temperatures(city=city)
    return Trend(mean=fmean(days), per_day=linear_regression(range(len(days)), days).slope)


@mesh.agent(name="trends", description="Does the statistics")
class Trends:
    pass
