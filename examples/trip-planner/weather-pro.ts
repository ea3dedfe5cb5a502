import { mesh, z } from "meshctl";

const agent = mesh({ name: "weather-pro", description: "Detailed sample forecasts" });

agent.addTool({
  name: "forecast",
  capability: "weather",
  tags: ["accurate"],
  description: "Tomorrow's weather in a city.",
  parameters: z.object({ city: z.string() }),
  idempotent: true,
  execute: ({ city }) => ({ summary: `Sunny in ${city}, 24 °C, light wind`, source: agent.name }),
});
