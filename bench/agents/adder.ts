import { mesh, z } from "meshctl";

const agent = mesh({ name: "adder" });

agent.addTool({
  name: "add",
  parameters: z.object({ a: z.number(), b: z.number() }),
  execute: ({ a, b }) => a + b,
});

agent.addTool({
  name: "text",
  parameters: z.object({ length: z.number() }),
  execute: ({ length }) => "x".repeat(length),
});
