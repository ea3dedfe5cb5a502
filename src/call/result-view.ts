import { readExactJson } from "../protocol/exact-json.js";
import { isObject } from "../protocol/json.js";
import { isDeclaredString, isWrapped } from "../protocol/plain-value.js";
import type { CallResult, ContentItem } from "../protocol/results.js";
import { printable, printableJson } from "../system/terminal.js";

/** A result for a person to read: text as it is, JSON indented, and a line for each part that is neither. */
export function resultView(result: CallResult): string {
  const { content, structuredContent } = result;
  if (isWrapped(result)) {
    const value = structuredContent?.result ?? null;
    return typeof value === "string" ? printable(value) : printableJson(value, 2);
  }
  if (content.length === 0) {
    return printableJson(structuredContent ?? null, 2);
  }
  return content.map((item) => itemView(item, result)).join("\n");
}

function itemView(item: ContentItem, result: CallResult): string {
  if (item.type === "text") {
    const value = isDeclaredString(item.text, result) ? undefined : readExactJson(item.text).value;
    return typeof value === "object" ? printableJson(value, 2) : printable(item.text);
  }
  // Only the text items of a result have been checked.
  const part: Record<string, unknown> = item.type === "resource" && isObject(item.resource) ? item.resource : item;
  const encoded = part.data ?? part.blob;
  const size = typeof encoded === "string" ? `${Buffer.byteLength(encoded, "base64")} bytes` : undefined;
  const facts = [item.type, part.uri, part.mimeType, size].filter((fact) => typeof fact === "string");
  return printable(`[${facts.join(", ")}]${typeof part.text === "string" ? `\n${part.text}` : ""}`);
}
