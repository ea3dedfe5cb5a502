import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  createMcpHandler,
  isInitializeRequest,
  type McpHttpHandler,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import { Backpressure } from "../../../net/backpressure.js";
import { Offering } from "../../offerings/offering.js";
import type { Client } from "../../request.js";
import type { Dialect } from "./dialect.js";
import { ModernCalls, ModernDialect } from "./modern-dialect.js";
import type { McpParts } from "./parts.js";
import { isLegacyCall, type PlainCall } from "./plain-call.js";
import { Reply } from "./reply.js";
import type { RequestSource } from "./sdk-call.js";
import { SdkResults } from "./sdk-results.js";
import { createMcpServer } from "./sdk-server.js";
import { Session } from "./session.js";
import { SessionDialect } from "./session-dialect.js";

const MAX_SESSIONS = 256;
const LISTS = ["tools", "resources", "prompts"] as const;

type List = (typeof LISTS)[number];

/** A request whose body has been read. `message` is the body's JSON, if it is JSON. */
export interface SdkRequest {
  request: IncomingMessage;
  response: ServerResponse;
  client: Client;
  body: Buffer;
  message: unknown;
}

/**
 * Serves all of MCP through the SDK, in its revisions of 2025 and 2026. It is stateless, so that any replica can answer.
 * The exception is a client of 2025 that offers sampling or elicitation: only a session lets a tool ask it something.
 */
export class SdkHandler {
  readonly #parts: McpParts;
  readonly #stateless: McpHttpHandler;
  readonly #sessions: LRUCache<string, Session>;
  readonly #modernCalls = new ModernCalls();
  readonly #results: SdkResults;
  /** The SDK gives each handler the web request that it answers, and this leads from there to the Node request. */
  readonly #sources = new WeakMap<Request, RequestSource>();

  constructor(parts: McpParts) {
    const { config, catalog, log } = parts;
    this.#parts = parts;
    this.#results = new SdkResults(config.name, config.version);
    this.#stateless = createMcpHandler(
      ({ era }) => createMcpServer(parts, { modern: era === "modern", sourceOf: this.#sourceOf }),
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
    catalog.onChange((changed) => {
      const list = LISTS.find((name) => changed instanceof Offering && name === `${changed.kind}s`);
      if (list) {
        this.#listChanged(list);
      }
    });
  }

  /** How the fast path speaks to a client of MCP 2026-07-28, or to one in a session. Undefined if it must not. */
  dialectOf(plain: PlainCall, response: ServerResponse): Dialect | undefined {
    const { headers } = plain;
    if (this.#modernCalls.recognises(plain)) {
      return new ModernDialect(plain, new Reply(response), this.#results);
    }
    const sessionId = sessionIdIn(headers);
    if (sessionId === undefined || !isLegacyCall(plain)) {
      return undefined;
    }
    const session = this.#sessions.get(sessionId);
    if (!session || session.has(plain.id)) {
      return undefined;
    }
    return new SessionDialect(plain, new Reply(response), session, this.#results);
  }

  async serve({ request, response, client, body, message }: SdkRequest): Promise<void> {
    const gone = new AbortController();
    response.on("close", () => {
      if (!response.writableFinished) {
        gone.abort();
      }
    });
    const webRequest = new Request("http://agent/mcp", {
      method: request.method,
      headers: Object.entries(request.headers).map(([name, value]): [string, string] => [name, String(value)]),
      // The SDK reads the body itself only if it is not JSON, and then words the error.
      body: request.method === "POST" && message === undefined ? body : undefined,
      signal: gone.signal,
    });
    this.#sources.set(webRequest, { client, response, backpressure: new Backpressure(response) });

    const answer = await this.#answer(webRequest, sessionIdIn(request.headers), message);
    response.writeHead(answer.status, Object.fromEntries(answer.headers));
    if (!answer.body) {
      response.end();
      return;
    }
    response.flushHeaders();
    // A client that leaves in the middle of a stream is no failure.
    await pipeline(Readable.fromWeb(answer.body), response).catch(() => {});
  }

  resourceUpdated(uri: string): void {
    this.#stateless.notify.resourceUpdated(uri);
    for (const { server, subscriptions } of this.#sessions.values()) {
      if (subscriptions.has(uri)) {
        server.sendResourceUpdated({ uri }).catch(() => {});
      }
    }
  }

  async close(): Promise<void> {
    this.#sessions.clear();
    await this.#stateless.close();
  }

  readonly #sourceOf = ({ http }: ServerContext): RequestSource => {
    const source = http?.req && this.#sources.get(http.req);
    if (!source) {
      throw new Error("The MCP SDK did not say which request it is answering.");
    }
    return source;
  };

  async #answer(request: Request, sessionId: string | undefined, parsedBody: unknown): Promise<Response> {
    if (sessionId !== undefined) {
      const session = this.#sessions.get(sessionId);
      return session ? session.transport.handleRequest(request, { parsedBody }) : sessionNotFound();
    }
    if (!this.#needsSession(parsedBody)) {
      return this.#stateless.fetch(request, { parsedBody });
    }
    const { transport } = await this.#openSession();
    return transport.handleRequest(request, { parsedBody });
  }

  #needsSession(message: unknown): boolean {
    if (!isInitializeRequest(message)) {
      return false;
    }
    const { sampling, elicitation } = message.params.capabilities;
    return Boolean(sampling || elicitation || this.#parts.forApplications);
  }

  async #openSession(): Promise<Session> {
    const session: Session = new Session(this.#parts, this.#sourceOf, {
      onsessioninitialized: (id) => void this.#sessions.set(id, session),
      onsessionclosed: (id) => void this.#sessions.delete(id),
    });
    await session.server.connect(session.transport);
    return session;
  }

  #listChanged(list: List): void {
    this.#stateless.notify[`${list}Changed`]();
    for (const { server } of this.#sessions.values()) {
      server.notification({ method: `notifications/${list}/list_changed` }).catch(() => {});
    }
  }
}

/** Only MCP 2026-07-28 has the Mcp-Method header, and it has no sessions. */
function sessionIdIn(headers: IncomingHttpHeaders): string | undefined {
  return headers["mcp-method"] === undefined ? headers["mcp-session-id"]?.toString() : undefined;
}

function sessionNotFound(): Response {
  const error = { code: -32_001, message: "Session not found" };
  return Response.json({ jsonrpc: "2.0", id: null, error }, { status: 404 });
}
