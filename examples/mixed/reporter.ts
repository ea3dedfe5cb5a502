import { mesh, z } from "meshctl";

mesh({ name: "reporter", description: "Puts the figures into words" }).addTool({
  name: "report",
  description: "Describe a city's last week.",
  parameters: z.object({ city: z.string() }),
  dependencies: [{ capability: "trend", required: true }],
  async execute({ city }, trend) {
    const { mean, per_day } = await trend({ city });
    const change = `${per_day < 0 ? "cooling" : "warming"} by ${Math.abs(per_day).toFixed(1)} °C a day`;
    return { city, summary: `${mean.toFixed(1)} °C on average, and ${change}` };
  },
});
