import { randomUUID } from "node:crypto";
import {
  isSpecType,
  type JSONRPCMessage,
  type Server,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { ShortLivedMap } from "../../../system/short-lived-map.js";
import type { McpLogLevel } from "../../context.js";
import type { McpParts } from "./parts.js";
import type { RequestId } from "./plain-call.js";
import type { Reply } from "./reply.js";
import type { SdkConnection } from "./sdk-call.js";
import { createMcpServer } from "./sdk-server.js";

const STREAM_WITHIN_MS = 1000;

/** A call on the fast path, as its session sees it. */
export interface FastCall {
  readonly reply: Reply;
  cancel(): void;
}

type FastCalls = ShortLivedMap<RequestId | undefined, FastCall>;

interface SessionEvents {
  onsessioninitialized(id: string): void;
  onsessionclosed(id: string): void;
}

/**
 * The session of a client of 2025. The SDK keeps it, but never sees the calls on the fast path. So this passes on to
 * those calls what concerns them: the log level, cancellations, the SDK's questions, and the session's end.
 */
export class Session {
  readonly server: Server;
  readonly transport: WebStandardStreamableHTTPServerTransport;
  readonly subscriptions = new Set<string>();
  logLevel: McpLogLevel = "debug";
  /** Admission bounds their number. */
  readonly #fastCalls: FastCalls = new ShortLivedMap();
  #streamTimer: NodeJS.Timeout | undefined;

  constructor(parts: McpParts, sourceOf: SdkConnection["sourceOf"], events: SessionEvents) {
    this.server = createMcpServer(parts, { modern: false, subscriptions: this.subscriptions, sourceOf });
    this.transport = new SessionTransport(this.#fastCalls, events);
    // Connecting keeps these listeners, and calls them before the SDK's own.
    this.transport.onmessage = (message) => this.#overhear(message);
    this.transport.onclose = () => {
      for (const call of this.#fastCalls.values()) {
        call.cancel();
      }
    };
  }

  has(id: RequestId): boolean {
    return this.#fastCalls.get(id) !== undefined;
  }

  add(id: RequestId, call: FastCall): void {
    this.#fastCalls.set(id, call);
    // One timer for all calls, because a timer for each is costly beside a short call.
    this.#streamTimer ??= setTimeout(() => this.#openStreams(), STREAM_WITHIN_MS).unref();
  }

  /** The id of a cancelled call may be in use again by the time that its handler ends. */
  remove(id: RequestId, call: FastCall): void {
    if (this.#fastCalls.get(id) === call) {
      this.#fastCalls.delete(id);
    }
  }

  /** A stream has keep-alive comments, which stop clients and proxies from giving up on a slow call. */
  #openStreams(): void {
    this.#streamTimer = undefined;
    for (const { reply } of this.#fastCalls.values()) {
      reply.openStream();
    }
  }

  #overhear(message: JSONRPCMessage): void {
    if (isSpecType.SetLevelRequest(message) && "id" in message) {
      this.logLevel = message.params.level;
    } else if (isSpecType.CancelledNotification(message) && !("id" in message)) {
      this.#fastCalls.get(message.params.requestId)?.cancel();
    }
  }
}

/** Puts what the SDK sends for a call on the fast path into that call's own reply. */
class SessionTransport extends WebStandardStreamableHTTPServerTransport {
  readonly #fastCalls: FastCalls;

  constructor(fastCalls: FastCalls, events: SessionEvents) {
    super({ sessionIdGenerator: randomUUID, ...events });
    this.#fastCalls = fastCalls;
  }

  override send(message: JSONRPCMessage, options?: { relatedRequestId?: RequestId }): Promise<void> {
    const call = "method" in message ? this.#fastCalls.get(options?.relatedRequestId) : undefined;
    return call ? call.reply.send(message) : super.send(message, options);
  }
}
