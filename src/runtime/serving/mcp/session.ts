import type { ServerResponse } from "node:http";
import {
  isSpecType,
  type JSONRPCMessage,
  type Server,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { Backpressure } from "../../../net/backpressure.js";
import type { Notification, RequestId } from "../../../protocol/json-rpc.js";
import { ShortLivedMap } from "../../../system/short-lived-map.js";
import { type Client, isAgent } from "../../request.js";
import { LISTS } from "./news.js";
import type { McpParts } from "./parts.js";
import type { Reply } from "./reply.js";
import type { SdkConnection } from "./sdk-call.js";
import { createMcpServer } from "./sdk-server.js";
import { SessionState } from "./session-state.js";

const STREAM_WITHIN_MS = 1000;

/** A call on the fast path, as its session sees it. */
export interface FastCall {
  readonly reply: Reply;
  cancel(): void;
}

type FastCalls = ShortLivedMap<RequestId | undefined, FastCall>;

/**
 * The session of a client of 2025. The SDK keeps it, but never sees the calls on the fast path. So this passes on to
 * those calls what concerns them: cancellations, the SDK's questions, and the session's end.
 */
export class Session {
  readonly server: Server;
  readonly transport: WebStandardStreamableHTTPServerTransport;
  readonly state: SessionState;
  /** The client has listened before, here or in a process that is gone. Its next stream begins with all lists changed. */
  mayHaveMissedNews = false;
  /** The stream for what belongs to no call, while the client holds it open and may read it. */
  #stream: Backpressure | undefined;
  #isOfRelay = false;
  /** Admission bounds their number. */
  readonly #fastCalls: FastCalls = new ShortLivedMap();
  #streamTimer: NodeJS.Timeout | undefined;

  /** `onEnded` is called when the client ends it. */
  constructor(id: string, parts: McpParts, sourceOf: SdkConnection["sourceOf"], onEnded: () => void) {
    this.state = new SessionState(parts.catalog);
    this.server = createMcpServer(parts, { session: this.state, sourceOf });
    this.transport = new SessionTransport(this.#fastCalls, id, onEnded);
    // Connecting keeps these listeners, and calls them before the SDK's own.
    this.transport.onmessage = (message) => this.#overhear(message);
    this.transport.onclose = () => {
      this.state.subscriptions.clear();
      for (const call of this.#fastCalls.values()) {
        call.cancel();
      }
    };
  }

  get hasCalls(): boolean {
    return this.#fastCalls.size > 0;
  }

  holdStream(response: ServerResponse, client: Client): void {
    this.#isOfRelay = isAgent(client);
    const stream = new Backpressure(response);
    this.#stream = stream;
    response.once("close", () => {
      if (this.#stream === stream) {
        this.#stream = undefined;
      }
    });
    if (this.mayHaveMissedNews) {
      for (const list of LISTS) {
        this.announce({ method: `notifications/${list}/list_changed` });
      }
    }
    this.mayHaveMissedNews = true;
  }

  /** The SDK would queue without limit for a client that does not read. */
  announce(notification: Notification): void {
    const received = this.#stream && !this.#stream.congested && this.state.receive(notification, this.#isOfRelay);
    if (received) {
      this.server.notification(received).catch(() => {});
    }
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
    this.state.overhear(message);
    if (isSpecType.CancelledNotification(message) && !("id" in message)) {
      this.#fastCalls.get(message.params.requestId)?.cancel();
    }
  }
}

/** Puts what the SDK sends for a call on the fast path into that call's own reply. */
class SessionTransport extends WebStandardStreamableHTTPServerTransport {
  readonly #fastCalls: FastCalls;

  constructor(fastCalls: FastCalls, id: string, onEnded: () => void) {
    super({ sessionIdGenerator: () => id, onsessionclosed: onEnded });
    this.#fastCalls = fastCalls;
  }

  override send(message: JSONRPCMessage, options?: { relatedRequestId?: RequestId }): Promise<void> {
    const call = "method" in message ? this.#fastCalls.get(options?.relatedRequestId) : undefined;
    return call ? call.reply.send(message) : super.send(message, options);
  }
}
