import type { Refusal } from "../../../protocol/call-errors.js";
import type { EndClient } from "../../../protocol/end-client.js";
import { rpcErrorIn } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import type { Channel } from "../../request.js";
import type { PlainCall } from "./plain-call.js";
import type { Reply } from "./reply.js";
import { forClientOf2025 } from "./tool-result.js";

/** What differs on the fast path between a stateless client, one in a session, and one of MCP 2026-07-28. */
export interface Dialect {
  readonly reply: Reply;
  readonly endClient: EndClient | undefined;
  readonly elicit?: Channel["elicit"];
  readonly sample?: Channel["sample"];
  /** Whether this refusal is an HTTP status for this client, rather than a result. */
  refusesByStatus(refusal: Refusal): boolean;
  /** Called once the call has been admitted. It arranges for the client to be able to cancel. */
  begin(call: Call): void;
  /** Called when the call has an outcome, before that is sent. */
  release?(): void;
  /** Ends the reply with the call's result. */
  finish(result: CallResult): Promise<void> | undefined;
}

/** An MCP client shows only results, but a load balancer needs the status of an agent that is full or stopping. */
export function isForLackOfRoom({ code }: Refusal): boolean {
  return code === "OVERLOADED" || code === "SHUTTING_DOWN";
}

/** What the server behind a relay has answered, as the response to a client of 2025. */
export function relayedResponse({ id, offering }: PlainCall, result: CallResult): JsonObject {
  const error = rpcErrorIn(result);
  return error ? { jsonrpc: "2.0", id, error } : { jsonrpc: "2.0", id, result: forClientOf2025(result, offering) };
}
