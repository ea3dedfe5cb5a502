import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import type { HttpClient } from "../net/client.js";
import { mcpFetch } from "../net/mcp-fetch.js";
import type { AgentConfig } from "../runtime/config.js";
import type { HttpServer, StdioServer } from "./spec.js";

/** The SDK adds HOME, LOGNAME, PATH, SHELL, TERM and USER. Nothing else of our environment reaches the server. */
const HARMLESS = ["LANG", "LC_ALL", "TMPDIR", "TZ"];

export function stdioTransport({ command, args, env }: StdioServer, config: AgentConfig): Transport {
  const inherited = HARMLESS.flatMap((name) => (config.env[name] ? [[name, config.env[name]]] : []));
  return new StdioClientTransport({
    command,
    args,
    env: { ...Object.fromEntries(inherited), ...env },
    maxBufferSize: config.maxBodyBytes,
  });
}

/** `http` must be a client without the mesh's certificate, because the server is no member. */
export function httpTransport({ url, headers, transport }: HttpServer, http: HttpClient, maxBytes: number): Transport {
  const address = new URL(url);
  const options = { requestInit: { headers }, fetch: mcpFetch(http.dispatcher({ origin: address.origin }), maxBytes) };
  return transport === "sse"
    ? new SSEClientTransport(address, options)
    : new StreamableHTTPClientTransport(address, options);
}
