// What a provider's answers mean, whichever transport has carried them.

import type { IncomingHttpHeaders } from "node:http";
import { ExactNumber, writeJson } from "../protocol/exact-json.js";
import { readFailure } from "../protocol/failures.js";
import { HEADER, type HeaderMap } from "../protocol/headers.js";
import { asText, isObject, type JsonObject, readJson } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import type { CallResult, Progress } from "../protocol/results.js";
import { CallFailure } from "./pending-call.js";
import { retryAfterIn } from "./retry-after.js";

const MAX_ERROR_LENGTH = 500;
/** Servers in some languages write null for what they leave out, and strict clients refuse that. */
const OPTIONAL_IN_RESULT = ["structuredContent", "isError", "_meta"];
const OPTIONAL_IN_ITEM = ["annotations", "_meta", "mimeType", "title", "description", "size"];

export function overLimit(maxBytes: number): string {
  return `the answer is over the limit of ${maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES or maxResponseSize)`;
}

/** A tool's result in a form that every client accepts. A part of its content that cannot be mended is left out. */
export function resultOf(result: JsonObject): CallResult {
  const { content } = result;
  if (!Array.isArray(content) || !content.every(isSoundItem)) {
    result.content = [content ?? []].flat().flatMap(mendItem);
  }
  for (const key of OPTIONAL_IN_RESULT) {
    if (result[key] === null) {
      delete result[key];
    }
  }
  return result as CallResult;
}

function isSoundItem(item: unknown): boolean {
  if (!isObject(item) || typeof item.type !== "string" || (item.type === "text" && typeof item.text !== "string")) {
    return false;
  }
  return OPTIONAL_IN_ITEM.every((key) => item[key] !== null);
}

function mendItem(item: unknown): JsonObject[] {
  if (typeof item === "string") {
    return [{ type: "text", text: item }];
  }
  if (!isObject(item)) {
    return [];
  }
  const mended = { ...item };
  for (const key of OPTIONAL_IN_ITEM.filter((each) => item[each] === null)) {
    delete mended[key];
  }
  if ((item.type ?? "text") === "text" && item.text !== undefined && item.text !== null) {
    mended.type = "text";
    mended.text = typeof item.text === "string" ? item.text : writeJson(item.text);
  }
  return isSoundItem(mended) ? [mended] : [];
}

/** Whatever is of the wrong type is left out, as if it had not been sent. */
export function progressOf(params: JsonObject): Progress {
  for (const key of ["progress", "total"]) {
    // It only says how far the work is.
    if (params[key] instanceof ExactNumber) {
      params[key] = Number(params[key].text);
    }
  }
  const types = { total: "number", message: "string" };
  for (const [key, type] of Object.entries(types)) {
    if (typeof params[key] !== type) {
      delete params[key];
    }
  }
  return { ...params, progress: typeof params.progress === "number" ? params.progress : 0 };
}

export function failureOfStatus(status: number, body: string, headers: IncomingHttpHeaders = {}): CallFailure {
  const parsed = readJson(body).value;
  const error = isObject(parsed) ? parsed.error : undefined;
  const text = isObject(error) ? error.message : (error ?? body.trim());
  const message = text ? `HTTP ${status}: ${asText(text).slice(0, MAX_ERROR_LENGTH)}` : `HTTP ${status}`;

  const remote = isObject(error) ? readFailure(error.data) : undefined;
  if (remote) {
    // Our agents say whether another provider may take the call. A rate limit must not be tried on every replica.
    return new CallFailure(remote.refused ? "refused" : "rejected", message, { status, remote });
  }
  if (status === 400 || status === 413) {
    return new CallFailure("rejected", message, { status });
  }
  // A 5xx may come from a proxy that had already passed the request on.
  const retryAfter = retryAfterIn(headers as HeaderMap);
  const isBusy = status === 503 && retryAfter !== undefined;
  const refused = headers[HEADER.refused] !== undefined || isBusy || (status >= 300 && status < 500);
  return new CallFailure(refused ? "refused" : "lost", message, { status, retryAfter });
}

/** Undefined unless the message is a notification. */
export function notificationOf({ method, params, id }: JsonObject): Notification | undefined {
  if (typeof method !== "string" || (id !== undefined && id !== null)) {
    return undefined;
  }
  return isObject(params) ? { method, params } : { method };
}
