import { isObject, readJson } from "../protocol/json.js";
import { type CallResult, type ContentItem, TYPE_KEY } from "../protocol/results.js";
import { printable, printableJson } from "../system/terminal.js";

/** Parsing would round a number of this many digits. */
const LONG_NUMBER = /[:,[]\s*-?\d{16}|^\s*-?\d{16}/;

/** A result for a person to read: text as it is, JSON indented, and a line for each part that is neither. */
export function resultView({ content, structuredContent, _meta }: CallResult): string {
  if (content.length === 0) {
    const isWrapped = isObject(_meta?.fastmcp) && _meta.fastmcp.wrap_result === true;
    return printableJson((isWrapped ? structuredContent?.result : structuredContent) ?? null, 2);
  }
  const isString = _meta?.[TYPE_KEY] === "string";
  return content.map((item) => itemView(item, isString)).join("\n");
}

function itemView(item: ContentItem, isString: boolean): string {
  if (item.type === "text") {
    const value = isString || LONG_NUMBER.test(item.text) ? undefined : readJson(item.text).value;
    return typeof value === "object" ? printableJson(value, 2) : printable(item.text);
  }
  // Only the text items of a result have been checked.
  const part: Record<string, unknown> = item.type === "resource" && isObject(item.resource) ? item.resource : item;
  const encoded = part.data ?? part.blob;
  const size = typeof encoded === "string" ? `${Buffer.byteLength(encoded, "base64")} bytes` : undefined;
  const facts = [item.type, part.uri, part.mimeType, size].filter((fact) => typeof fact === "string");
  return printable(`[${facts.join(", ")}]${typeof part.text === "string" ? `\n${part.text}` : ""}`);
}
