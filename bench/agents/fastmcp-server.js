// The server inside MCP Mesh's TypeScript agents. The benchmark copies this file to where fastmcp is installed.
import { FastMCP } from "fastmcp";
import { z } from "zod";

const server = new FastMCP({ name: "adder", version: "1.0.0" });
server.addTool({
  name: "add",
  parameters: z.object({ a: z.number(), b: z.number() }),
  execute: async ({ a, b }) => String(a + b),
});
await server.start({
  transportType: "httpStream",
  httpStream: { host: "127.0.0.1", port: Number(process.argv[2]), stateless: true },
});
