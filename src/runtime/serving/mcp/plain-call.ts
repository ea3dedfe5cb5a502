import type { IncomingHttpHeaders } from "node:http";
import { asText, isObject, type JsonObject } from "../../../protocol/json.js";
import { isRequestId, type RequestId, RPC_CODE } from "../../../protocol/json-rpc.js";
import { RESERVED_PREFIX } from "../../../protocol/modern.js";
import { mismatchedHeader } from "../../../protocol/modern-headers.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Offering } from "../../offerings/offering.js";

/** The revisions that put nothing into a call or its result beyond what the fast path handles. */
const REVISIONS_UP_TO_2025 = new Set<unknown>([undefined, "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"]);
const JSON_CONTENT = /^application\/json\s*(;|$)/i;

/** A well-formed `tools/call` of a known tool, with no task and no answers to earlier questions. */
export interface PlainCall {
  headers: IncomingHttpHeaders;
  id: RequestId;
  offering: Offering;
  args: JsonObject;
  progressToken: string | number | undefined;
  meta: JsonObject;
  params: JsonObject;
}

/** Anything in doubt is left to the SDK, so that every protocol error comes from there. */
export function asPlainCall(headers: IncomingHttpHeaders, message: unknown, catalog: Catalog): PlainCall | undefined {
  if (!isObject(message) || message.method !== "tools/call" || message.jsonrpc !== "2.0") {
    return undefined;
  }
  const { id, params } = message;
  if (!isRequestId(id) || !isObject(params) || Object.keys(message).length !== 4) {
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
  if (progressToken !== undefined && !isRequestId(progressToken)) {
    return undefined;
  }

  const offering = catalog.callable(name);
  return offering && { headers, id, offering, args, progressToken, meta, params };
}

/**
 * The error for a call of MCP 2026-07-28 whose headers and arguments differ, which would deceive a proxy that goes by
 * the headers. The SDK checks this only for tools that are declared through its own API.
 */
export function headerMismatch(
  headers: IncomingHttpHeaders,
  message: unknown,
  catalog: Catalog,
): JsonObject | undefined {
  const { id = null, params } = isObject(message) ? message : {};
  const listed = isObject(params) ? catalog.callable(asText(params.name))?.definition.listed : undefined;
  const header = listed && mismatchedHeader(headers, listed.inputSchema, (params as JsonObject).arguments);
  if (!header) {
    return undefined;
  }
  const error = { code: RPC_CODE.headerMismatch, message: `The header ${header} does not match its argument.` };
  return { jsonrpc: "2.0", id, error };
}

/** Whether the call is in a revision of MCP from 2025 or before, and has nothing of a later one. */
export function isLegacyCall({ headers, meta }: PlainCall): boolean {
  return REVISIONS_UP_TO_2025.has(headers["mcp-protocol-version"]) && countReservedKeys(meta) === 0;
}

/** How many keys of a `_meta` are MCP's own. Each may change what its message means. */
export function countReservedKeys(meta: JsonObject): number {
  let count = 0;
  for (const key in meta) {
    if (key.startsWith(RESERVED_PREFIX)) {
      count++;
    }
  }
  return count;
}
