import { mesh, z } from "meshctl";

const agent = mesh({ name: "weather-basic", description: "Rough sample forecasts" });

agent.addTool({
  name: "rough_forecast",
  capability: "weather",
  description: "What the weather in a city is usually like.",
  parameters: z.object({ city: z.string() }),
  idempotent: true,
  execute: ({ city }) => ({ summary: `Probably mild in ${city}`, source: agent.name }),
});
