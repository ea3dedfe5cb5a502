import type { Refusal } from "../../../protocol/call-errors.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import type { McpLogLevel } from "../../context.js";
import type { Channel } from "../../request.js";
import type { Reply } from "./reply.js";

const LOG_LEVELS: readonly McpLogLevel[] = [
  "debug",
  "info",
  "notice",
  "warning",
  "error",
  "critical",
  "alert",
  "emergency",
];

/** What differs on the fast path between a stateless client, one in a session, and one of MCP 2026-07-28. */
export interface Dialect {
  readonly reply: Reply;
  readonly log?: Channel["log"];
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

/** Sends a log message, unless it is less severe than the client has asked for. */
export async function sendLog(reply: Reply, lowest: McpLogLevel, level: McpLogLevel, data: unknown): Promise<void> {
  if (LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(lowest)) {
    // Data that has no JSON form must not fail the handler.
    await reply.notify("notifications/message", { level, data }).catch(() => {});
  }
}
