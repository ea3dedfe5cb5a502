import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { onTestFinished, vi } from "vitest";
import { Bridge } from "../../src/bridge/bridge.js";
import { parseFilters } from "../../src/gateway/filters.js";
import { startGateway } from "../../src/gateway/gateway.js";
import { serveOverHttp } from "../../src/gateway/http.js";
import { ROOT } from "./basics.js";

export const EXISTING_SERVER = join(ROOT, "test/fixtures/existing-server.js");

/** A bridge to a server, in the test's own process. Its agent is named "old" unless `env` says otherwise. */
export async function adopt(mesh, server, env = {}, more = {}) {
  const onExit = vi.fn();
  const bridge = new Bridge(
    { server, ...more },
    { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_HOME: mesh.env.MCP_MESH_HOME, MCP_MESH_AGENT_NAME: "old", ...env },
    onExit,
  );
  onTestFinished(() => bridge.stop());
  await bridge.start();
  return { url: bridge.runtime.server.url, onExit, stop: () => bridge.stop() };
}

/** A gateway to a `testMesh()`, in the test's own process. */
export async function testGateway(
  mesh,
  { filters = [], token = undefined, env = {}, port = 0, bareNames = false } = {},
) {
  let inbound: unknown;
  const gateway = await startGateway(
    {
      name: "gateway",
      selectors: parseFilters(filters),
      bareNames,
      env: { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_SHUTDOWN_TIMEOUT: "5", ...env },
    },
    (parts) => {
      inbound = parts.inbound;
      return serveOverHttp(parts, { host: "127.0.0.1", port, token });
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
