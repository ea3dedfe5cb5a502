import { mesh, z } from "meshctl";

mesh({ name: "adder" }).addTool({
  name: "add",
  parameters: z.object({ a: z.number(), b: z.number() }),
  execute: ({ a, b }) => a + b,
});
