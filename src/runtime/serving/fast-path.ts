import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { sendJson } from "../../net/server.js";
import { EventWriter } from "../../net/sse.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../protocol/results.js";
import type { Catalog } from "../catalog.js";
import { type Call, type Channel, callerGone } from "../context.js";
import type { Executor } from "../executor.js";
import type { Offering } from "../offering.js";

/** The revisions that put nothing into a call or its result beyond what is handled here. */
const PLAIN_REVISIONS = new Set([undefined, "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"]);
const JSON_CONTENT = /^application\/json\s*(;|$)/i;
const NO_CHANNEL: Channel = {};

export interface PlainCall {
  id: string | number;
  offering: Offering;
  args: JsonObject;
  progressToken: string | number | undefined;
  chunksOnly: boolean;
}

/**
 * Recognises a well-formed, stateless `tools/call` of a known tool. Anything in doubt is left to the SDK, which
 * thus words every protocol error.
 */
export function asPlainCall(headers: IncomingHttpHeaders, message: unknown, catalog: Catalog): PlainCall | undefined {
  if (!isObject(message) || message.method !== "tools/call" || message.jsonrpc !== "2.0") return undefined;
  const { id, params } = message;
  if (!isId(id) || !isObject(params) || Object.keys(message).length !== 4) return undefined;

  const { accept = "", "content-type": contentType = "" } = headers;
  if (!accept.includes("application/json") || !accept.includes("text/event-stream")) return undefined;
  if (!JSON_CONTENT.test(contentType) || headers["mcp-session-id"] !== undefined) return undefined;
  if (!PLAIN_REVISIONS.has(headers["mcp-protocol-version"] as string | undefined)) return undefined;

  const { name, arguments: args = {}, _meta: meta = {} } = params;
  if (typeof name !== "string" || !isObject(args) || !isObject(meta) || "task" in params) return undefined;
  for (const key in meta) if (key.startsWith("io.modelcontextprotocol/")) return undefined;
  const { progressToken } = meta;
  if (progressToken !== undefined && !isId(progressToken)) return undefined;

  const offering = catalog.callable(name);
  return offering && { id, offering, args, progressToken, chunksOnly: meta[CHUNKS_ONLY_KEY] === true };
}

/** Answers with plain JSON, or with an event stream if the caller asked for progress. */
export function answerPlainCall(
  { id, offering, args, progressToken, chunksOnly }: PlainCall,
  response: ServerResponse,
  executor: Executor,
  open: (channel: Channel) => Call,
): Promise<void> {
  const events = progressToken === undefined ? undefined : new EventWriter(response);
  const call = open(
    events
      ? {
          chunksOnly,
          congested: () => events.congested,
          progress: (update) => {
            const params = { ...update, progressToken };
            return events.send("message", { jsonrpc: "2.0", method: "notifications/progress", params });
          },
        }
      : NO_CHANNEL,
  );
  response.on("close", () => call.finished || call.abort(callerGone()));

  return executor.callTool(offering, args, call).then((result: CallResult) => {
    const reply = { jsonrpc: "2.0", id, result };
    if (!events) return sendJson(response, 200, reply);
    void events.send("message", reply);
    events.end();
  });
}

function isId(value: unknown): value is string | number {
  return typeof value === "string" || Number.isSafeInteger(value);
}
