import { mesh, z } from "meshctl";

const agent = mesh({ name: "planner", description: "Plans a trip from flights and the weather" });

agent.addTool({
  name: "plan_trip",
  description: "Find the cheapest flight to a city, and its forecast.",
  parameters: z.object({ city: z.string().describe("Where to go") }),
  dependencies: [
    { capability: "flights", version: ">=2.0.0,<3.0.0", required: true },
    { capability: "weather", tags: ["+accurate", "-beta"], timeout: 5 },
  ],
  execute: async ({ city }, flights, weather) => {
    const [offers, forecast] = await Promise.all([flights({ city }), weather?.({ city })]);
    return { city, flight: offers[0], forecast: forecast ?? "unknown" };
  },
});
