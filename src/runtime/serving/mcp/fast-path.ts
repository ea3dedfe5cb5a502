import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { sendLeanJson } from "../../../net/server.js";
import { EventWriter } from "../../../net/sse.js";
import { MissingDependency, Refusal } from "../../../protocol/call-errors.js";
import { failureResult } from "../../../protocol/failures.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { CHUNKS_ONLY_KEY, type Progress } from "../../../protocol/results.js";
import { withMetaContext } from "../../observing/propagation.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Offering } from "../../offerings/offering.js";
import type { Channel, Client } from "../../request.js";
import type { McpParts } from "./parts.js";
import { holdSlotUntilRead, sendRefusal } from "./responses.js";
import { openToolCall } from "./tool-result.js";

/** The revisions that put nothing into a call or its result beyond what is handled here. */
const PLAIN_REVISIONS = new Set([undefined, "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"]);
const JSON_CONTENT = /^application\/json\s*(;|$)/i;

export interface PlainCall {
  id: string | number;
  offering: Offering;
  args: JsonObject;
  progressToken: string | number | undefined;
  meta: JsonObject;
}

/**
 * Recognises a well-formed, stateless `tools/call` of a known tool. Anything in doubt is left to the SDK, so
 * that every protocol error comes from there.
 */
export function asPlainCall(headers: IncomingHttpHeaders, message: unknown, catalog: Catalog): PlainCall | undefined {
  if (!isObject(message) || message.method !== "tools/call" || message.jsonrpc !== "2.0") {
    return undefined;
  }
  const { id, params } = message;
  if (!isId(id) || !isObject(params) || Object.keys(message).length !== 4) {
    return undefined;
  }

  const { accept = "", "content-type": contentType = "" } = headers;
  if (!accept.includes("application/json") || !accept.includes("text/event-stream")) {
    return undefined;
  }
  if (!JSON_CONTENT.test(contentType) || headers["mcp-session-id"] !== undefined) {
    return undefined;
  }
  if (!PLAIN_REVISIONS.has(headers["mcp-protocol-version"] as string | undefined)) {
    return undefined;
  }

  const { name, arguments: args = {}, _meta: meta = {} } = params;
  if (typeof name !== "string" || !isObject(args) || !isObject(meta) || "task" in params) {
    return undefined;
  }
  for (const key in meta) {
    if (key.startsWith("io.modelcontextprotocol/")) {
      return undefined;
    }
  }
  const { progressToken } = meta;
  if (progressToken !== undefined && !isId(progressToken)) {
    return undefined;
  }

  const offering = catalog.callable(name);
  return offering && { id, offering, args, progressToken, meta };
}

/** Answers with plain JSON, or with an event stream if the caller asked for progress. */
export function answerPlainCall(
  { inbound, forApplications }: McpParts,
  plain: PlainCall,
  client: Client,
  response: ServerResponse,
): Promise<void> | undefined {
  const { id, offering, args, progressToken, meta } = plain;
  const progress = progressToken === undefined ? undefined : new ProgressStream(plain, response);
  const call = openToolCall(inbound, offering, withMetaContext(client, meta), args, progress);
  response.on("close", () => call.callerLeft());

  const sendResult = (result: unknown): void => {
    const reply = { jsonrpc: "2.0", id, result };
    if (progress) {
      progress.end(reply);
    } else {
      sendLeanJson(response, reply);
    }
    holdSlotUntilRead(response, call, inbound.admission);
  };
  const sendFailure = (error: unknown): void => {
    // MCP Mesh's agents report a missing dependency as a result, so ours do too.
    const isStatus = error instanceof Refusal && !(error instanceof MissingDependency) && !forApplications;
    if (isStatus && !response.headersSent) {
      sendRefusal(response, id, error, call.origin);
    } else {
      sendResult(failureResult(error, call.origin));
    }
  };

  let outcome: Promise<unknown>;
  try {
    outcome = inbound.serve(offering, call);
  } catch (refusal) {
    sendFailure(refusal);
    return undefined;
  }
  progress?.open();
  return outcome.then(sendResult, sendFailure);
}

/** The event stream of a call. It opens only once the call has been admitted, because opening it sends the status. */
class ProgressStream implements Channel {
  readonly chunksOnly: boolean;
  readonly #token: PlainCall["progressToken"];
  readonly #response: ServerResponse;
  #events: EventWriter | undefined;

  constructor({ meta, progressToken }: PlainCall, response: ServerResponse) {
    this.chunksOnly = meta[CHUNKS_ONLY_KEY] === true;
    this.#token = progressToken;
    this.#response = response;
  }

  open(): EventWriter {
    this.#events ??= new EventWriter(this.#response);
    return this.#events;
  }

  congested(): boolean {
    return this.#events?.congested === true;
  }

  progress(update: Progress): Promise<void> {
    const params = { ...update, progressToken: this.#token };
    return this.open().send("message", { jsonrpc: "2.0", method: "notifications/progress", params });
  }

  end(reply: object): void {
    const events = this.open();
    void events.send("message", reply);
    events.end();
  }
}

function isId(value: unknown): value is string | number {
  return typeof value === "string" || Number.isSafeInteger(value);
}
