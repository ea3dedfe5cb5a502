import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { onTestFinished } from "vitest";
import { parseFilters } from "../../src/gateway/filters.js";
import { startGateway } from "../../src/gateway/gateway.js";
import { serveOverHttp } from "../../src/gateway/http.js";
import { ROOT } from "./basics.js";

export const EXISTING_SERVER = join(ROOT, "test/fixtures/existing-server.js");

/** A gateway to a `testMesh()`, in the test's own process. */
export async function testGateway(mesh, { filters = [], token = undefined, env = {} } = {}) {
  let inbound: unknown;
  const gateway = await startGateway(
    {
      name: "gateway",
      selectors: parseFilters(filters),
      env: { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_SHUTDOWN_TIMEOUT: "5", ...env },
    },
    (parts) => {
      inbound = parts.inbound;
      return serveOverHttp(parts, { host: "127.0.0.1", port: 0, token });
    },
  );
  onTestFinished(() => gateway.stop());
  return { ...gateway, inbound };
}

/** The official client on a URL or a transport. `changes` counts the list-changed notifications that it has had. */
export async function mcpClient(target, headers = {}) {
  const client = Object.assign(new Client({ name: "test", version: "1" }), {
    changes: 0,
    names: async () => (await client.listTools()).tools.map(({ name }) => name).sort(),
    text: async (name, args = {}) => (await client.callTool({ name, arguments: args })).content[0]?.text,
  });
  client.setNotificationHandler(ToolListChangedNotificationSchema, () => void client.changes++);
  await client.connect(
    typeof target === "string"
      ? new StreamableHTTPClientTransport(new URL(target), { requestInit: { headers } })
      : target,
  );
  onTestFinished(() => client.close());
  return client;
}
