import { mesh, z } from "meshctl";

const agent = mesh({ name: "holdings", description: "Sample positions, and what can be worked out from them" });

agent.addTool({
  name: "get_holdings",
  description: "The portfolio's positions, each with its value in dollars.",
  tags: ["data"],
  execute: () => [
    { symbol: "ACME", value: 60_000 },
    { symbol: "GLOBEX", value: 25_000 },
    { symbol: "BONDS", value: 15_000 },
  ],
});

agent.addTool({
  name: "concentration",
  description: "The share of the largest position, from 0 to 1.",
  tags: ["financial"],
  parameters: z.object({ values: z.array(z.number().positive()).min(1).describe("The value of each position") }),
  execute: ({ values }) => Math.max(...values) / values.reduce((sum, value) => sum + value),
});
