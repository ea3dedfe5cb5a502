import type { IncomingHttpHeaders } from "node:http";
import type { McpLogLevel } from "../protocol/end-client.js";
import type { JsonObject } from "../protocol/json.js";

export type { McpLogLevel };

/** Who made a call. */
export interface Caller {
  /** From its certificate, or from the `authenticate` hook. If it is not verified, this is only what it claims. */
  name: string;
  /** Set for a caller with a certificate: the entity whose CA verified it. */
  entity?: string;
  /** The SPIFFE ID in its certificate, if it has one and `entity` owns that trust domain. */
  spiffeId?: string;
  verified: boolean;
}

/** The call that the running code serves. */
export interface CallContext {
  /** Aborts when the caller goes away or its deadline passes. */
  readonly signal: AbortSignal;
  /** The request's headers, with names in lower case. */
  readonly headers: Readonly<IncomingHttpHeaders>;
  /** Undefined for a client that has neither proved nor said who it is. */
  readonly caller: Caller | undefined;
  /** The session that the call belongs to, if any. */
  readonly sessionId: string | undefined;
  /** The id that `meshctl trace` takes. Undefined unless tracing is enabled or the caller sent a trace. */
  readonly traceId?: string;
  /** Tells the caller how far the work is, if it asked to be told. */
  progress(progress: number, total?: number, message?: string): Promise<void>;
  /** Sends a log message to an MCP client that listens for them. */
  log(level: McpLogLevel, data: unknown): Promise<void>;
  /**
   * Asks the user of the MCP client that caused this call, through any agents between. Takes and gives the shapes of
   * `elicitation/create`. If a client that speaks MCP 2026-07-28 has called this agent directly, the handler runs again
   * from its start with the answer, which is found by `key`, or else by the order of asking.
   */
  elicit(params: JsonObject, key?: string): Promise<JsonObject>;
  /** Asks an MCP client's model in the same way, with the shapes of `sampling/createMessage`. */
  sample(params: JsonObject, key?: string): Promise<JsonObject>;
}
