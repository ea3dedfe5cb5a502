import { resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import type { JsonObject } from "../protocol/json.js";
import type { Env } from "../system/env.js";
import { TLS_PATH_VARIABLES } from "../tls/config.js";
import { TOKEN_VARIABLE } from "./token.js";

export const CLIENTS = {
  claude: { key: "mcpServers", file: "claude_desktop_config.json" },
  cursor: { key: "mcpServers", file: ".cursor/mcp.json" },
  vscode: { key: "servers", file: ".vscode/mcp.json" },
} as const;

export type ClientName = keyof typeof CLIENTS;

/** How a client gets at the gateway: by starting it, or at its address. */
export type Reach = { command: string; args: string[]; env: Env } | { url: string; needsToken: boolean };

/** A client starts its servers with a bare environment, so these go into the snippet. None is a secret. */
const SETTINGS = [
  /^MCP_MESH_(NAMESPACE|TLS_(MODE|PROVIDER)|TRUST_DOMAIN|VAULT_\w+|SPIRE_(SOCKET|TIMEOUT)|REGISTRY_SPIFFE_ID)$/,
  /^(SPIFFE_ENDPOINT_SOCKET|VAULT_NAMESPACE)$/,
];

/** What to put into a client's configuration file. A token appears only as the name of its variable. */
export function clientConfig(client: ClientName, reach: Reach): JsonObject {
  if (client === "claude" && "url" in reach) {
    throw new MeshError("Claude Desktop's configuration file takes only servers that it starts itself.", {
      code: "USAGE",
      hint: "Leave out --host and --port.",
    });
  }
  const type = client === "vscode" ? { type: "url" in reach ? "http" : "stdio" } : {};
  const headers = { Authorization: `Bearer \${env:${TOKEN_VARIABLE}}` };
  const server = "url" in reach ? { url: reach.url, ...(reach.needsToken && { headers }) } : reach;
  return { [CLIENTS[client].key]: { mesh: { ...type, ...server } } };
}

/** The variables that a gateway needs to find this mesh again. */
export function meshVariables(env: Env, home: string): Env {
  const kept: Env = { MCP_MESH_HOME: home, MCP_MESH_REGISTRY_URL: env.MCP_MESH_REGISTRY_URL };
  for (const [name, value] of Object.entries(env)) {
    if (value && SETTINGS.some((pattern) => pattern.test(name))) {
      kept[name] = value;
    }
    if (value && TLS_PATH_VARIABLES.includes(name)) {
      kept[name] = resolve(value);
    }
  }
  return kept;
}
