import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  createMcpHandler,
  isInitializeRequest,
  type McpHttpHandler,
  type Server,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import { Outflow } from "../../net/outflow.js";
import type { Caller } from "../access.js";
import type { OfferingKind } from "../definition-checks.js";
import { createMcpServer, type McpParts, type Origin } from "./mcp-server.js";

const MAX_SESSIONS = 256;
const LIST_OF = { tool: "tools", resource: "resources", prompt: "prompts" } as const;

interface Session {
  server: Server;
  transport: WebStandardStreamableHTTPServerTransport;
  subscriptions: Set<string>;
}

/**
 * Serves all of MCP through the SDK, in its 2025 and 2026 revisions. It is stateless, so that any replica can answer,
 * except for a 2025 client that offers sampling or elicitation: only a session lets a tool ask it something.
 */
export class McpEndpoint {
  readonly #parts: McpParts;
  readonly #stateless: McpHttpHandler;
  readonly #sessions: LRUCache<string, Session>;
  /** Where each web request came from, for the handlers that the SDK calls. */
  readonly #origins = new WeakMap<object, Origin>();

  constructor(parts: McpParts) {
    const { config, catalog, log } = parts;
    this.#parts = parts;
    this.#stateless = createMcpHandler(
      ({ era }) => createMcpServer(parts, this.#origins, { modern: era === "modern" }),
      {
        maxRequestBodySize: config.maxBodyBytes,
        onerror: (error) => log.debug(`MCP: ${error.message}`),
      },
    );
    this.#sessions = new LRUCache({
      max: MAX_SESSIONS,
      ttl: Math.ceil(config.sessionTtlMs),
      updateAgeOnGet: true,
      dispose: ({ server }) => void server.close().catch(() => {}),
    });
    catalog.onChange(({ kind }) => this.#listChanged(kind));
  }

  async serve(
    incoming: IncomingMessage,
    outgoing: ServerResponse,
    body: Buffer,
    message: unknown,
    caller: Caller | undefined,
  ): Promise<void> {
    const gone = new AbortController();
    outgoing.on("close", () => outgoing.writableFinished || gone.abort());
    const request = new Request("http://agent/mcp", {
      method: incoming.method,
      headers: Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, String(value)]),
      body: incoming.method === "POST" && message === undefined ? body : undefined,
      signal: gone.signal,
    });
    // The SDK hands `authInfo` to handlers untouched, which makes it the key back to this request.
    const authInfo = { token: "", clientId: "", scopes: [] };
    this.#origins.set(authInfo, { headers: incoming.headers, caller, outflow: new Outflow(outgoing) });

    const response = await this.#answer(request, { parsedBody: message, authInfo });
    outgoing.writeHead(response.status, Object.fromEntries(response.headers));
    if (!response.body) return void outgoing.end();
    outgoing.flushHeaders();
    // A client that leaves in the middle of a stream is no failure.
    await pipeline(Readable.fromWeb(response.body), outgoing).catch(() => {});
  }

  resourceUpdated(uri: string): void {
    this.#stateless.notify.resourceUpdated(uri);
    for (const { server, subscriptions } of this.#sessions.values()) {
      if (subscriptions.has(uri)) server.sendResourceUpdated({ uri }).catch(() => {});
    }
  }

  async close(): Promise<void> {
    this.#sessions.clear();
    await this.#stateless.close();
  }

  async #answer(request: Request, options: Parameters<McpHttpHandler["fetch"]>[1]): Promise<Response> {
    const sessionId = request.headers.get("mcp-session-id");
    if (sessionId !== null && request.headers.get("mcp-method") === null) {
      const session = this.#sessions.get(sessionId);
      const error = { code: -32_001, message: "Session not found" };
      return (
        session?.transport.handleRequest(request, options) ??
        Response.json({ jsonrpc: "2.0", id: null, error }, { status: 404 })
      );
    }
    const message = options?.parsedBody;
    const { sampling, elicitation } = isInitializeRequest(message) ? message.params.capabilities : {};
    const always = this.#parts.alwaysSessions && isInitializeRequest(message);
    if (!sampling && !elicitation && !always) return this.#stateless.fetch(request, options);

    const subscriptions = new Set<string>();
    const server = createMcpServer(this.#parts, this.#origins, { modern: false, subscriptions });
    const transport: Session["transport"] = new WebStandardStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void this.#sessions.set(id, { server, transport, subscriptions }),
      onsessionclosed: (id) => void this.#sessions.delete(id),
    });
    await server.connect(transport);
    return transport.handleRequest(request, options);
  }

  #listChanged(kind: OfferingKind): void {
    if (kind === "route") return;
    this.#stateless.notify[`${LIST_OF[kind]}Changed`]();
    for (const { server } of this.#sessions.values()) {
      server.notification({ method: `notifications/${LIST_OF[kind]}/list_changed` }).catch(() => {});
    }
  }
}
