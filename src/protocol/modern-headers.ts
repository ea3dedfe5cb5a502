// MCP 2026-07-28 repeats parts of a request in its HTTP headers, for proxies to route by.
import { type HeaderMap, isValidHeader } from "./headers.js";
import { isObject, type JsonObject } from "./json.js";
import { MODERN_REVISION } from "./modern.js";

const PLAIN_VALUE = /^[!-~]([ -~]*[!-~])?$/;
const ENCODED_VALUE = /^=\?base64\?(.*)\?=$/s;
const NAMED_BY = new Map([
  ["tools/call", "name"],
  ["prompts/get", "name"],
  ["resources/read", "uri"],
]);

export function modernHeaders(method: string, params: JsonObject, inputSchema: JsonObject | undefined): HeaderMap {
  const headers: HeaderMap = { "mcp-protocol-version": MODERN_REVISION, "mcp-method": method };
  const name = params[NAMED_BY.get(method) ?? ""];
  if (typeof name === "string") {
    headers["mcp-name"] = encodeValue(name);
  }
  for (const [header, value] of markedArguments(inputSchema, params.arguments)) {
    headers[header] = encodeValue(String(value));
  }
  return headers;
}

/** The name of a header that is missing from a tool's call, or says something else than its argument. */
export function mismatchedHeader(
  headers: Record<string, unknown>,
  inputSchema: JsonObject,
  args: unknown,
): string | undefined {
  const differs = ([header, value]: [string, unknown]): boolean => {
    const sent = headers[header];
    const text = typeof sent === "string" ? decodeValue(sent) : undefined;
    return typeof value === "number" && text ? Number(text) !== value : text !== String(value);
  };
  return markedArguments(inputSchema, args).find(differs)?.[0];
}

/** A tool's schema marks an argument with `x-mcp-header`, at any depth of plain objects. */
function markedArguments(schema: unknown, value: unknown): [header: string, value: unknown][] {
  if (!isObject(schema) || value === undefined) {
    return [];
  }
  const { "x-mcp-header": mark, properties } = schema;
  if (typeof mark === "string") {
    const header = `mcp-param-${mark}`.toLowerCase();
    // Neither null, an object, nor a number beyond a double has a form in a header.
    return isValidHeader(header, "") && typeof value !== "object" ? [[header, value]] : [];
  }
  if (!isObject(properties) || !isObject(value)) {
    return [];
  }
  return Object.keys(value).flatMap((key) =>
    Object.hasOwn(properties, key) ? markedArguments(properties[key], value[key]) : [],
  );
}

function encodeValue(text: string): string {
  return PLAIN_VALUE.test(text) && !text.startsWith("=?") ? text : `=?base64?${Buffer.from(text).toString("base64")}?=`;
}

/** Undefined for Base64 that is malformed. */
function decodeValue(sent: string): string | undefined {
  const [, encoded] = ENCODED_VALUE.exec(sent) ?? [];
  if (encoded === undefined) {
    return sent;
  }
  const bytes = Buffer.from(encoded, "base64");
  return bytes.toString("base64") === encoded ? bytes.toString() : undefined;
}
