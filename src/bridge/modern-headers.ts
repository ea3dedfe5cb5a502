// MCP 2026-07-28 repeats parts of a request in its HTTP headers, for proxies to route by.
import { type HeaderMap, isValidHeader } from "../protocol/headers.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { MODERN_REVISION } from "../protocol/modern.js";

const PLAIN_VALUE = /^[!-~]([ -~]*[!-~])?$/;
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
  addMarkedArguments(headers, inputSchema, params.arguments);
  return headers;
}

/** A tool's schema marks an argument with `x-mcp-header`, at any depth of plain objects. */
function addMarkedArguments(headers: HeaderMap, schema: unknown, value: unknown): void {
  if (!isObject(schema) || value === undefined || value === null) {
    return;
  }
  const name = `mcp-param-${schema["x-mcp-header"]}`.toLowerCase();
  if (typeof schema["x-mcp-header"] === "string" && isValidHeader(name, "")) {
    // The specification gives neither an object nor a number beyond a double any form in a header.
    if (typeof value !== "object") {
      headers[name] = encodeValue(String(value));
    }
  } else if (isObject(schema.properties) && isObject(value)) {
    for (const [key, property] of Object.entries(schema.properties)) {
      addMarkedArguments(headers, property, Object.hasOwn(value, key) ? value[key] : undefined);
    }
  }
}

function encodeValue(text: string): string {
  return PLAIN_VALUE.test(text) && !text.startsWith("=?") ? text : `=?base64?${Buffer.from(text).toString("base64")}?=`;
}
