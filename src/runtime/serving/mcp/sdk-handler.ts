import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  createMcpHandler,
  isInitializeRequest,
  type McpHttpHandler,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { Backpressure } from "../../../net/backpressure.js";
import { askableIn } from "../../../protocol/end-client.js";
import { asText, isObject } from "../../../protocol/json.js";
import type { Notification } from "../../../protocol/json-rpc.js";
import { RESOURCE_UPDATED } from "../../offerings/relayed-server.js";
import { type Client, isAgent } from "../../request.js";
import type { Dialect } from "./dialect.js";
import { ModernCalls, ModernDialect } from "./modern-dialect.js";
import { changedList, onNews } from "./news.js";
import type { McpParts } from "./parts.js";
import { isLegacyCall, type PlainCall } from "./plain-call.js";
import { WaitingCalls } from "./questions.js";
import { Reply } from "./reply.js";
import type { RequestSource } from "./sdk-call.js";
import { SdkResults } from "./sdk-results.js";
import { createMcpServer } from "./sdk-server.js";
import { restoreVerbatim } from "./sdk-verbatim.js";
import { SessionDialect } from "./session-dialect.js";
import { Sessions } from "./sessions.js";
import { Subscriptions } from "./subscriptions.js";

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
 * The exception is a client of 2025 that can be asked something, or is to hear of changes: that takes a session.
 */
export class SdkHandler {
  readonly #parts: McpParts;
  readonly #stateless: McpHttpHandler;
  readonly #sessions: Sessions;
  readonly #waiting = new WaitingCalls();
  readonly #modernCalls = new ModernCalls();
  readonly #results: SdkResults;
  /** The SDK gives each handler the web request that it answers, and this leads from there to the Node request. */
  readonly #sources = new WeakMap<Request, RequestSource>();

  constructor(parts: McpParts) {
    const { config, catalog, log } = parts;
    this.#parts = parts;
    this.#results = new SdkResults(config.name, config.version);
    this.#stateless = createMcpHandler(
      ({ era }) =>
        createMcpServer(parts, { waiting: era === "modern" ? this.#waiting : undefined, sourceOf: this.#sourceOf }),
      {
        maxRequestBodySize: config.maxBodyBytes,
        onerror: (error) => log.debug(`MCP: ${error.message}`),
      },
    );
    this.#sessions = new Sessions(parts, this.#sourceOf);
    onNews(catalog, (notification) => this.announce(notification));
  }

  /** How the fast path speaks to a client of MCP 2026-07-28, or to one in a session. Undefined if it must not. */
  dialectOf(plain: PlainCall, response: ServerResponse): Dialect | undefined {
    const { headers } = plain;
    if (this.#modernCalls.recognises(plain)) {
      return new ModernDialect(plain, new Reply(response), this.#results, this.#waiting);
    }
    const sessionId = sessionIdIn(headers);
    if (sessionId === undefined || !isLegacyCall(plain)) {
      return undefined;
    }
    const session = this.#sessions.ready(sessionId);
    if (!session || session.has(plain.id)) {
      return undefined;
    }
    return new SessionDialect(plain, new Reply(response), session, this.#results);
  }

  async serve(sent: SdkRequest): Promise<void> {
    const { request, response, client, body, message } = sent;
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

    const answer = await this.#answer(webRequest, sent);
    response.writeHead(answer.status, Object.fromEntries(answer.headers));
    if (!answer.body) {
      response.end();
      return;
    }
    response.flushHeaders();
    // A client that leaves in the middle of a stream is no failure.
    await pipeline(Readable.fromWeb(answer.body, { objectMode: true }), restored, response).catch(() => {});
  }

  /** Tells the clients that listen for it of something that belongs to no call. */
  announce(notification: Notification): void {
    const list = changedList(notification);
    if (list) {
      this.#stateless.notify[`${list}Changed`]();
    } else if (notification.method === RESOURCE_UPDATED) {
      this.#stateless.notify.resourceUpdated(asText(notification.params?.uri));
    }
    for (const session of this.#sessions.all) {
      session.announce(notification);
    }
  }

  async close(): Promise<void> {
    this.#sessions.closeAll();
    await this.#stateless.close();
  }

  readonly #sourceOf = ({ http }: ServerContext): RequestSource => {
    const source = http?.req && this.#sources.get(http.req);
    if (!source) {
      throw new Error("The MCP SDK did not say which request it is answering.");
    }
    return source;
  };

  async #answer(request: Request, sent: SdkRequest): Promise<Response> {
    const { response, client, message: parsedBody } = sent;
    const sessionId = sessionIdIn(sent.request.headers);
    if (sessionId !== undefined) {
      const session = await this.#sessions.use(sessionId, response);
      if (!session) {
        return sessionNotFound();
      }
      const answer = await session.transport.handleRequest(request, { parsedBody });
      if (request.method === "GET" && answer.ok && this.#mayListen(client)) {
        session.holdStream(response, client);
      }
      return answer;
    }
    if (isInitializeRequest(parsedBody) && this.#needsSession(parsedBody.params.capabilities, client)) {
      const { transport } = await this.#sessions.open(parsedBody.params);
      return transport.handleRequest(request, { parsedBody });
    }
    const { relayed } = this.#parts.catalog;
    if (relayed && isObject(parsedBody) && parsedBody.method === "subscriptions/listen" && this.#mayListen(client)) {
      const subscriptions = new Subscriptions(relayed);
      response.once("close", () => subscriptions.clear());
      await subscriptions.addListened(parsedBody.params);
    }
    return this.#stateless.fetch(request, { parsedBody });
  }

  #needsSession(capabilities: unknown, client: Client): boolean {
    const canBeAsked = Object.keys(askableIn(capabilities)).length > 0;
    return canBeAsked || (this.#parts.catalog.relayed !== undefined && !isAgent(client));
  }

  /** What a server says by itself is for those who may call it. */
  #mayListen({ caller }: Client): boolean {
    const { catalog, inbound } = this.#parts;
    return !catalog.relayed || inbound.access.denial(catalog.relayed.rules, caller) === undefined;
  }
}

/** The SDK writes each body, and each event of a stream, as one chunk. */
async function* restored(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  for await (const chunk of chunks) {
    yield restoreVerbatim(Buffer.from(chunk).toString());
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
