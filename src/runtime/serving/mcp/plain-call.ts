import type { IncomingHttpHeaders } from "node:http";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Offering } from "../../offerings/offering.js";

/** The revisions that put nothing into a call or its result beyond what the fast path handles. */
const REVISIONS_UP_TO_2025 = new Set<unknown>([undefined, "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"]);
const JSON_CONTENT = /^application\/json\s*(;|$)/i;

export type RequestId = string | number;

/** A well-formed `tools/call` of a known tool, with no task and no answers to earlier questions. */
export interface PlainCall {
  headers: IncomingHttpHeaders;
  id: RequestId;
  offering: Offering;
  args: JsonObject;
  progressToken: string | number | undefined;
  meta: JsonObject;
}

/** Anything in doubt is left to the SDK, so that every protocol error comes from there. */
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
  if (!JSON_CONTENT.test(contentType)) {
    return undefined;
  }

  const { name, arguments: args = {}, _meta: meta = {} } = params;
  if (typeof name !== "string" || !isObject(args) || !isObject(meta)) {
    return undefined;
  }
  if ("task" in params || "requestState" in params || "inputResponses" in params) {
    return undefined;
  }
  const { progressToken } = meta;
  if (progressToken !== undefined && !isId(progressToken)) {
    return undefined;
  }

  const offering = catalog.callable(name);
  return offering && { headers, id, offering, args, progressToken, meta };
}

/** Whether the call is in a revision of MCP from 2025 or before, and has nothing of a later one. */
export function isLegacyCall({ headers, meta }: PlainCall): boolean {
  return REVISIONS_UP_TO_2025.has(headers["mcp-protocol-version"]) && countReservedKeys(meta) === 0;
}

/** How many keys of a `_meta` are MCP's own. Each may change what its message means. */
export function countReservedKeys(meta: JsonObject): number {
  let count = 0;
  for (const key in meta) {
    if (key.startsWith("io.modelcontextprotocol/")) {
      count++;
    }
  }
  return count;
}

function isId(value: unknown): value is RequestId {
  return typeof value === "string" || Number.isSafeInteger(value);
}
