// Links to files, in each of the forms that MCP Mesh's runtimes give them.
import { writeJson } from "./exact-json.js";
import { isObject, type JsonObject, readJson } from "./json.js";
import { LIMITS } from "./limits.js";

/** MCP's content item for a file that is kept elsewhere. */
export interface ResourceLink {
  type: "resource_link";
  uri: string;
  name: string;
  mimeType?: string;
  description?: string;
  /** In bytes. */
  size?: number;
}

/** The fields of a link, with the type of each. */
const FIELDS: Record<string, string> = {
  type: "string",
  uri: "string",
  name: "string",
  title: "string",
  mimeType: "string",
  description: "string",
  size: "number",
  annotations: "object",
  icons: "object",
  _meta: "object",
};

/** The flat form of a link that is flat, or nested under `resource` as Python's are. Undefined for any other value. */
export function toResourceLink(value: unknown): ResourceLink | undefined {
  if (!isObject(value) || value.type !== "resource_link") {
    return undefined;
  }
  const given = fieldsOf(value);
  if (typeof given.uri !== "string") {
    return undefined;
  }
  const link: JsonObject = { type: "resource_link", uri: given.uri, name: given.uri.split("/").at(-1) };
  if (isObject(given._meta) && typeof given._meta.size === "number") {
    link.size = given._meta.size;
  }
  for (const [field, content] of Object.entries(given)) {
    if (content !== null && typeof content === FIELDS[field]) {
      link[field] = content;
    }
  }
  return link as unknown as ResourceLink;
}

/**
 * Every link in a result, each URI once. The result may be a tool's value or a whole MCP result, and a link may be
 * anywhere in it, also inside JSON text.
 */
export function findResourceLinks(result: unknown): ResourceLink[] {
  const links = new Map<string, ResourceLink>();
  const seen = new Set<object>();
  const visit = (value: unknown, depth: number): void => {
    if (typeof value === "string" && value.includes("resource_link") && /^\s*[[{]/.test(value)) {
      visit(readJson(value).value, depth + 1);
      return;
    }
    if (typeof value !== "object" || !value || ArrayBuffer.isView(value) || seen.has(value) || depth > LIMITS.depth) {
      return;
    }
    seen.add(value);
    const link = toResourceLink(value);
    if (link) {
      links.set(link.uri, links.get(link.uri) ?? link);
      return;
    }
    for (const inner of Object.values(value)) {
      visit(inner, depth + 1);
    }
  };
  visit(result, 0);
  return [...links.values()];
}

/** Whether `findResourceLinks` would find any. */
export function hasResourceLink(result: unknown): boolean {
  return findResourceLinks(result).length > 0;
}

/**
 * The MCP content items for a tool's value that is a link, or has links among its parts. Undefined for any other
 * value, and for one with data beside its links that items have no place for.
 */
export function contentWithLinks(value: unknown): object[] | undefined {
  if (Array.isArray(value)) {
    const isPart = (part: unknown): boolean => typeof part === "string" || isItem(part) || isOnlyLink(part);
    return value.some(isOnlyLink) && value.every(isPart) ? value.map(toItem) : undefined;
  }
  if (isObject(value) && value.type === "multi_content") {
    const parts = value.content ?? value.items;
    return Array.isArray(parts) && parts.some(toResourceLink) ? parts.map(toItem) : undefined;
  }
  return isOnlyLink(value) ? [toItem(value)] : undefined;
}

function fieldsOf({ resource, ...outer }: JsonObject): JsonObject {
  return isObject(resource) ? { ...resource, ...outer } : outer;
}

function isOnlyLink(value: unknown): boolean {
  const isLink = toResourceLink(value) !== undefined;
  return isLink && Object.keys(fieldsOf(value as JsonObject)).every((field) => Object.hasOwn(FIELDS, field));
}

function isItem(part: unknown): part is JsonObject {
  if (!isObject(part)) {
    return false;
  }
  if (part.type === "image" || part.type === "audio") {
    return typeof part.data === "string" && typeof part.mimeType === "string";
  }
  return part.type === "text" ? typeof part.text === "string" : part.type === "resource" && isObject(part.resource);
}

/** Python hands its code the text items of a result as bare values, so those become text again. */
function toItem(part: unknown): object {
  if (isItem(part)) {
    return part;
  }
  return toResourceLink(part) ?? { type: "text", text: typeof part === "string" ? part : writeJson(part ?? null) };
}
