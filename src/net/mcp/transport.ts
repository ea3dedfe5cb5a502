import type { HeaderMap } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import type { RequestId } from "../../protocol/json-rpc.js";
import type { Cancellation } from "../../system/cancellation.js";

/** What a transport reports. It passes on text, so that one place decides how much of a flawed message can be used. */
export interface TransportEvents {
  /** `request` is the request in whose HTTP response the text came. Nothing follows a whole body. */
  onText(text: string, request?: RequestId, isWholeBody?: boolean): void;
  /** The session is over, and no request under way will be answered. */
  onClose(reason: string): void;
  /** The server has forgotten the session. Each request under way still gets an answer of its own. */
  onSessionLost(): void;
}

export interface SendOptions {
  /** Over HTTP: aborting closes the request's connection. */
  cancellation?: Cancellation;
  /** Over HTTP: further headers. */
  headers?: HeaderMap;
  /** Over HTTP: whether the request has its answer, so that a stream which ends need not be resumed. */
  isAnswered?(): boolean;
}

/** Carries JSON-RPC messages to an MCP server. Its failures are CallFailures. */
export interface Transport {
  /** Set once a server over Streamable HTTP has opened a session. */
  readonly sessionId?: string;
  /** Whether closing a request's connection tells the server anything. */
  readonly hasConnectionPerRequest?: boolean;
  start(events: TransportEvents): Promise<void>;
  /** For a request, it also rejects if the answer is known never to come. */
  send(message: JsonObject, options?: SendOptions): Promise<void>;
  /** Is called when the handshake of 2025 has settled the revision. */
  setRevision?(revision: string): void;
  /** Is called after that handshake. It resolves when the server has a way to send messages by itself. */
  listen?(): Promise<void>;
  close(): Promise<void>;
}
