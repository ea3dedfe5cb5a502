import { writeJson } from "./exact-json.js";
import { isObject, type JsonObject } from "./json.js";
import { contentWithLinks } from "./links.js";

/** One part of an MCP result. `data` and `blob` are base64. */
export type ContentItem =
  | { type: "text"; text: string }
  | { type: "image" | "audio"; data: string; mimeType: string }
  | { type: "resource"; resource: ResourceContents }
  | { type: "resource_link"; uri: string; name: string; mimeType?: string; description?: string };

export type ResourceContents = { uri: string; mimeType?: string } & ({ text: string } | { blob: string });

/** A result that is not one JSON value: an image, say, or several parts. */
export interface MultiContent {
  type: "multi_content";
  content: ContentItem[];
}

export type CallResult = {
  content: ContentItem[];
  structuredContent?: JsonObject;
  isError?: boolean;
  _meta?: JsonObject;
};

/** A result on its way through a gateway or a bridge, which is neither decoded nor encoded. */
export class WholeResult {
  constructor(readonly result: CallResult) {}
}

/**
 * A key of `_meta`. On a result it is "string" when text that would parse as JSON is meant as a string, and "item" or
 * "items" when the tool has returned a link, or a list with links, as its value. On a progress notification it is "string" or "json" for a stream's chunk, and "progress" for a report.
 */
export const TYPE_KEY = "meshctl/type";
/** Set in a request's `_meta` by a caller that reads the chunks, so the result need not repeat them. */
export const CHUNKS_ONLY_KEY = "meshctl/chunks-only";

export const STARTS_LIKE_JSON = /^\s*(["[{\d-]|(true|false|null)\s*$)/;

/**
 * One text item, as MCP Mesh's clients expect: a string as it is, null as no item, the rest as JSON. Links are items of
 * their own.
 */
export function encodeResult(value: unknown): CallResult {
  if (typeof value === "string") {
    const content: ContentItem[] = [{ type: "text", text: value }];
    return STARTS_LIKE_JSON.test(value) ? { content, _meta: { [TYPE_KEY]: "string" } } : { content };
  }
  const linked = contentWithLinks(value);
  if (linked) {
    const content = linked as ContentItem[];
    const isMulti = isObject(value) && value.type === "multi_content";
    return isMulti ? { content } : { content, _meta: { [TYPE_KEY]: Array.isArray(value) ? "items" : "item" } };
  }
  if (isMultiContent(value)) {
    return { content: value.content };
  }
  const text: string | undefined = value === null ? undefined : writeJson(value);
  return { content: text === undefined ? [] : [{ type: "text", text }] };
}

export function errorResult(text: string): CallResult {
  return { content: [{ type: "text", text }], isError: true };
}

export function textOf(result: CallResult): string {
  return result.content.flatMap((item) => (item.type === "text" ? [item.text] : [])).join("\n");
}

function isMultiContent(value: unknown): value is MultiContent {
  return isObject(value) && value.type === "multi_content" && Array.isArray(value.content);
}

/** A progress notification. A streaming tool sends each chunk as one, with the text in `message`. */
export interface Progress {
  /** How much of the work is done. */
  progress: number;
  /** How much there is in all, if the tool says. */
  total?: number;
  message?: string;
  _meta?: JsonObject;
}
