import { mesh, z } from "meshctl";

const agent = mesh({ name: "stress-test", description: "Start it at any time, and the analyzer's model can use it" });

agent.addTool({
  name: "stress_test",
  description: "What a position is worth after a fall in its price.",
  tags: ["financial"],
  parameters: z.object({ value: z.number(), fall: z.number().min(0).max(100).describe("In percent") }),
  execute: ({ value, fall }) => (value * (100 - fall)) / 100,
});
