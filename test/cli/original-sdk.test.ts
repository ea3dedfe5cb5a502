import { expect, it } from "vitest";
import { workspace } from "../support/cli.js";

const PROVIDER = `#!/usr/bin/env npx tsx
import { FastMCP, UserError } from "fastmcp";
import { mesh } from "@mcpmesh/sdk";
import { z } from "zod";

const server = new FastMCP({ name: "Math", version: "1.0.0" });
server.addTool({ name: "early", parameters: z.object({}), execute: async () => "added before mesh()" });
mesh(server, { name: "math", httpPort: 0 }).addTool({
  name: "divide",
  // Only zod 3 has a record of one argument and this form of error message.
  parameters: z.object({ a: z.number({ required_error: "a is needed" }), b: z.number().default(2), notes: z.record(z.string()).optional() }),
  execute: async ({ a, b }) => {
    if (b === 0) throw new UserError("cannot divide by zero");
    return a / b;
  },
});`;

const CONSUMER = `
import {
  FastMCP,
  mesh,
  McpMeshTool, // a type, without the keyword
  createProxy,
  type MeshHealthResult,
} from "@mcpmesh/sdk";

const healthCheck = async (): Promise<MeshHealthResult> => ({ status: "healthy", checks: {}, errors: [] });
const agent = mesh(new FastMCP({ name: "User", version: "1.0.0" }), { name: "user", healthCheck, healthCheckTtl: 30 });
agent.addTool({
  name: "halve",
  dependencies: [{ capability: "divide" }],
  dependencyKwargs: [{ timeout: 5, maxAttempts: 2 }],
  execute: async (args, divide: McpMeshTool | null = null) => divide?.(args),
});
agent.addTool({ name: "upload", execute: () => createProxy("x") });
agent.addTool({ name: "job", execute: () => mesh.jobs.status("x") });`;

it("runs files written for MCP Mesh's SDK as they are", async () => {
  const cli = await workspace({ "math.ts": PROVIDER, "user.ts": CONSUMER });
  await cli.run("start", "math.ts", "user.ts", "-d");
  const call = (tool, args) => cli.call(tool, args, "--allow-error");
  expect(
    await Promise.all([
      call("early"),
      call("halve", { a: 9, notes: { x: "y" } }),
      call("halve", {}),
      call("halve", { a: 1, b: 0 }),
      call("upload"),
      call("job"),
    ]),
  ).toEqual([
    "added before mesh()",
    "4.5",
    "Invalid arguments for divide: a: a is needed",
    "cannot divide by zero",
    "createProxy is a feature of MCP Mesh that meshctl does not support.",
    "mesh.jobs.status is a feature of MCP Mesh that meshctl does not support.",
  ]);
});
