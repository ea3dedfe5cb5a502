import { randomUUID } from "node:crypto";
import {
  isSpecType,
  type JSONRPCMessage,
  type Server,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import type { McpLogLevel } from "../../context.js";
import type { McpParts } from "./parts.js";
import type { RequestId } from "./plain-call.js";
import type { Reply } from "./reply.js";
import type { SdkConnection } from "./sdk-call.js";
import { createMcpServer } from "./sdk-server.js";

/** A call on the fast path, as its session sees it. */
export interface FastCall {
  readonly reply: Reply;
  cancel(): void;
}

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
  /** By request id. Admission bounds their number. */
  readonly fastCalls = new Map<RequestId | undefined, FastCall>();
  logLevel: McpLogLevel = "debug";

  constructor(parts: McpParts, sourceOf: SdkConnection["sourceOf"], events: SessionEvents) {
    this.server = createMcpServer(parts, { modern: false, subscriptions: this.subscriptions, sourceOf });
    this.transport = new SessionTransport(this.fastCalls, events);
    // Connecting keeps these listeners, and calls them before the SDK's own.
    this.transport.onmessage = (message) => this.#overhear(message);
    this.transport.onclose = () => {
      for (const call of this.fastCalls.values()) {
        call.cancel();
      }
    };
  }

  #overhear(message: JSONRPCMessage): void {
    if (isSpecType.SetLevelRequest(message) && "id" in message) {
      this.logLevel = message.params.level;
    } else if (isSpecType.CancelledNotification(message) && !("id" in message)) {
      this.fastCalls.get(message.params.requestId)?.cancel();
    }
  }
}

/** Puts what the SDK sends for a call on the fast path into that call's own reply. */
class SessionTransport extends WebStandardStreamableHTTPServerTransport {
  readonly #fastCalls: Session["fastCalls"];

  constructor(fastCalls: Session["fastCalls"], events: SessionEvents) {
    super({ sessionIdGenerator: randomUUID, ...events });
    this.#fastCalls = fastCalls;
  }

  override send(message: JSONRPCMessage, options?: { relatedRequestId?: RequestId }): Promise<void> {
    const call = "method" in message ? this.#fastCalls.get(options?.relatedRequestId) : undefined;
    return call ? call.reply.send(message) : super.send(message, options);
  }
}
