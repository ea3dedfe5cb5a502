import { maxHeaderSize } from "node:http";
import { readExactJson } from "../../../protocol/exact-json.js";
import { type HeaderMap, isValidHeader } from "../../../protocol/headers.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Offering } from "../../offerings/offering.js";

export interface CallRequest {
  offering: Offering;
  args: JsonObject;
  headers: HeaderMap;
  meta: JsonObject | undefined;
}

/** JSON-RPC puts the arguments one level deeper. */
const DEPTH = LIMITS.depth - 1;

/** Undefined unless it is a well-formed call of a known tool, with headers that HTTP would have carried. */
export function readCall(text: string, catalog: Catalog): CallRequest | undefined {
  const { value } = readExactJson(text, DEPTH);
  if (!Array.isArray(value)) {
    return undefined;
  }
  const [name, args, headers, meta] = value as unknown[];
  if (typeof name !== "string" || !isObject(args) || !areHeaders(headers) || !(meta === undefined || isObject(meta))) {
    return undefined;
  }
  const offering = catalog.callable(name);
  return offering && { offering, args, headers, meta };
}

function areHeaders(headers: unknown): headers is HeaderMap {
  if (!isObject(headers)) {
    return false;
  }
  let size = 0;
  for (const name in headers) {
    const value = headers[name];
    if (!isValidHeader(name, value) || name !== name.toLowerCase()) {
      return false;
    }
    size += name.length + value.length;
  }
  return size <= maxHeaderSize;
}
