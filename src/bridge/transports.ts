import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { getDefaultEnvironment } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import type { HttpClient } from "../net/client.js";
import { mcpFetch } from "../net/mcp-fetch.js";
import type { AgentConfig } from "../runtime/config.js";
import { isToolCall, postCall } from "./post-call.js";
import type { HttpServer, StdioServer } from "./spec.js";
import { StdioTransport } from "./stdio-transport.js";

/** The SDK adds HOME, LOGNAME, PATH, SHELL, TERM and USER. Nothing else of our environment reaches the server. */
const HARMLESS = ["LANG", "LC_ALL", "TMPDIR", "TZ"];

export function stdioTransport({ command, args, env }: StdioServer, config: AgentConfig): Transport {
  const inherited = HARMLESS.flatMap((name) => (config.env[name] ? [[name, config.env[name]]] : []));
  const whole = { ...getDefaultEnvironment(), ...Object.fromEntries(inherited), ...env };
  return new StdioTransport({ command, args, env: whole }, config.maxBodyBytes);
}

/** `http` must be a client without the mesh's certificate, because the server is no member. */
export function httpTransport({ url, headers, transport }: HttpServer, http: HttpClient, maxBytes: number): Transport {
  const address = new URL(url);
  const connections = http.dispatcher({ origin: address.origin });
  const requestInit = { headers };
  if (transport === "sse") {
    return new SSEClientTransport(address, { requestInit, fetch: mcpFetch(connections, maxBytes) });
  }
  const fetch = mcpFetch(connections, maxBytes, {}, (target, init) =>
    isToolCall(init) ? postCall(http, new URL(target), init, maxBytes, streamable) : undefined,
  );
  const streamable: Transport = new StreamableHTTPClientTransport(address, { requestInit, fetch });
  return streamable;
}
