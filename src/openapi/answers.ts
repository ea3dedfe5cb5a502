// What an API's answer is to a caller: a result, or an error.
import { STATUS_CODES } from "node:http";
import type { HttpResponse } from "../net/client.js";
import type { Redact } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { readExactJson } from "../protocol/exact-json.js";
import type { JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { type CallResult, encodeResult } from "../protocol/results.js";
import { essenceOf, isJsonType, isTextType } from "./responses.js";
import { isRecord } from "./styles.js";

/** The key in a result's `_meta` that has the answer's status and some of its headers. */
const HTTP_KEY = "meshctl/http";
const PASSED_HEADERS = ["link", "location", "etag", "last-modified"];
/** Even with every character escaped, this stays within what an error may carry. */
const MAX_ERROR_BODY_LENGTH = LIMITS.errorDataBytes / 8;
const MAX_EXCERPT_LENGTH = 300;
const MAX_LOCATION_LENGTH = 4096;

export interface Answer extends Pick<HttpResponse, "status" | "headers" | "body"> {
  /** Of the request, without its query. */
  address: string;
}

/** `wraps` says that the tool's output schema is that of `{ result }`. */
export function resultOf(answer: Answer, wraps: boolean, redact: Redact): CallResult {
  const { status, headers } = answer;
  const passed = PASSED_HEADERS.filter((name) => headers[name]).map((name) => [name, redact(String(headers[name]))]);
  const result = contentOf(answer, wraps);
  return { ...result, _meta: { ...result._meta, [HTTP_KEY]: { status, headers: Object.fromEntries(passed) } } };
}

function contentOf(answer: Answer, wraps: boolean): CallResult {
  const { headers, body, address } = answer;
  if (body.length === 0) {
    return { content: [] };
  }
  const mimeType = essenceOf(String(headers["content-type"] ?? "")) || "application/octet-stream";
  const text = textIn(answer);
  if (text === undefined) {
    const data = body.toString("base64");
    const [, type] = /^(image|audio)\//.exec(mimeType) ?? [];
    if (type) {
      return { content: [{ type: type as "image" | "audio", data, mimeType }] };
    }
    return { content: [{ type: "resource", resource: { uri: address, mimeType, blob: data } }] };
  }
  const mayBeJson = isJsonType(mimeType) || !headers["content-type"];
  const { value } = mayBeJson ? readExactJson(text) : {};
  if (value === undefined) {
    return encodeResult(text);
  }
  // The text is the API's own, so its numbers keep their digits.
  const content = [{ type: "text", text } as const];
  if (wraps) {
    return { content, structuredContent: { result: value } };
  }
  return isRecord(value) ? { content, structuredContent: value } : { content };
}

/** Undefined for bytes that are not text. */
function textIn({ headers, body }: Answer): string | undefined {
  const type = headers["content-type"] ?? "text/plain";
  const [, charset] = /;\s*charset="?([\w-]+)/i.exec(type) ?? [];
  try {
    return charset || isTextType(type) ? new TextDecoder(charset, { fatal: true }).decode(body) : undefined;
  } catch {
    return undefined;
  }
}

/** The message and the `data` of the error for an answer that is no success. */
export function describeFailure(answer: Answer, label: string, redact: Redact): { message: string; data: JsonObject } {
  const { status, headers } = answer;
  // Secrets go first, or the cut could leave the start of one.
  const whole = redact(textIn(answer) ?? "");
  const text = whole.slice(0, MAX_ERROR_BODY_LENGTH);
  const json = text === whole ? readExactJson(text, LIMITS.errorDataDepth - 1).value : undefined;
  const data = {
    status,
    body: json ?? text,
    ...(text !== whole && { truncated: true }),
    ...(headers.location && { location: redact(String(headers.location)).slice(0, MAX_LOCATION_LENGTH) }),
  };
  const excerpt = text.replace(/\s+/g, " ").trim().slice(0, MAX_EXCERPT_LENGTH);
  const message = `${label} answered HTTP ${status} ${STATUS_CODES[status] ?? ""}`.trim();
  return { message: excerpt ? `${message}: ${excerpt}` : `${message}.`, data };
}

export function httpError(answer: Answer, label: string, redact: Redact): MeshError {
  const { message, data } = describeFailure(answer, label, redact);
  const hint = data.location ? "This redirect is not followed. `data.location` says where it leads." : undefined;
  return new MeshError(message, { code: "HTTP_ERROR", data, hint });
}
