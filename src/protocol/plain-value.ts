// What a tool's result is to the code that called it.
import { ToolError } from "./errors.js";
import { isSameJson, readExactJson } from "./exact-json.js";
import { isObject } from "./json.js";
import { type CallResult, type MultiContent, STARTS_LIKE_JSON, TYPE_KEY, textOf } from "./results.js";

/** The value that a tool returned. It may hold an `ExactNumber`. */
export function decodeResult(result: CallResult): unknown {
  if (result.isError) {
    throw new ToolError(textOf(result) || "The tool failed without a message.");
  }
  const { content, structuredContent } = result;
  if (isWrapped(result)) {
    return structuredContent?.result ?? null;
  }
  const [first] = content;
  if (!first) {
    return structuredContent ?? null;
  }
  const type = result._meta?.[TYPE_KEY];
  if (type === "item" || type === "items") {
    return type === "item" ? first : content.map((item) => (item.type === "text" ? item.text : item));
  }
  if (content.length > 1 || first.type !== "text") {
    return { type: "multi_content", content } satisfies MultiContent;
  }
  if (!STARTS_LIKE_JSON.test(first.text) || isDeclaredString(first.text, result)) {
    return first.text;
  }
  const { value: parsed, excess } = readExactJson(first.text);
  if (excess) {
    throw new ToolError(`The tool's result ${excess}.`);
  }
  return parsed === undefined ? first.text : parsed;
}

/** A tool's `structuredContent`. One that sends none may have sent an object as its text, as MCP advises. */
export function decodeStructured(result: CallResult): unknown {
  if (result.structuredContent !== undefined) {
    return result.structuredContent;
  }
  const value = result.content.length === 1 && result.content[0]?.type === "text" ? decodeResult(result) : undefined;
  if (!isObject(value)) {
    throw new ToolError("The tool has run, but its result has no structured content. A plain call gives its text.");
  }
  return value;
}

/** Our agents mark a string. Another server has declared one if the text is a string of its structured content. */
export function isDeclaredString(text: string, { structuredContent, _meta }: CallResult): boolean {
  const fields = isObject(structuredContent) ? Object.values(structuredContent) : [structuredContent];
  return _meta?.[TYPE_KEY] === "string" || fields.includes(text);
}

/**
 * Python's SDKs send a value that is no object as `{ result }`, which keeps its type where the text does not. FastMCP
 * says when it has. The official SDK does not, and is known by its text: one item for each value in the result.
 */
export function isWrapped({ content, structuredContent, _meta }: CallResult): boolean {
  if (!isObject(structuredContent)) {
    return false;
  }
  const texts = content.flatMap((item) => (item.type === "text" ? [item.text] : []));
  if (texts.length < content.length) {
    return false;
  }
  if (isObject(_meta?.fastmcp) && _meta.fastmcp.wrap_result === true) {
    return true;
  }
  if (!("result" in structuredContent) || Object.keys(structuredContent).length > 1) {
    return false;
  }
  const values = ([structuredContent.result] as unknown[][]).flat(20).filter((value) => value !== null);
  const isTextOf = (value: unknown, text = ""): boolean => {
    if (value === text) {
      return true;
    }
    const parsed = readExactJson(text).value;
    // An object's fields may have other names in its text, so any object will do, except `{ result }` itself.
    const isSameKind = isObject(value) && isObject(parsed) && !isSameJson(parsed, structuredContent);
    return isSameKind || isSameJson(parsed, value);
  };
  return values.length === texts.length && values.every((value, position) => isTextOf(value, texts[position]));
}
