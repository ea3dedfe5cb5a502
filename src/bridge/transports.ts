import { TransformStream } from "node:stream/web";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { FetchLike, Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { type Dispatcher, fetch, type RequestInit, Response } from "undici";
import type { HttpClient } from "../net/client.js";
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
  const dispatcher = http.connections({ origin: address.origin }) as Dispatcher;
  const send = async (target: URL | string, init: RequestInit): Promise<Response> => {
    const response = await fetch(target, { ...init, dispatcher });
    // The stream that a GET opens lasts as long as the session, so its length says nothing.
    if (init.method !== "POST" || !response.body) return response;
    return new Response(response.body.pipeThrough(limitedTo(maxBytes)), response);
  };
  // undici's own fetch goes with its pool. The two packages type the same Request and Response separately.
  const options = { requestInit: { headers }, fetch: send as unknown as FetchLike };
  return transport === "sse"
    ? new SSEClientTransport(address, options)
    : new StreamableHTTPClientTransport(address, options);
}

function limitedTo(maxBytes: number): TransformStream<Uint8Array, Uint8Array> {
  let size = 0;
  return new TransformStream({
    transform(chunk, controller) {
      size += chunk.length;
      if (size <= maxBytes) controller.enqueue(chunk);
      else controller.error(new Error(`The answer is over the limit of ${maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`));
    },
  });
}
