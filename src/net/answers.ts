// What a provider's answers mean, whichever transport has carried them.
import { readFailure } from "../protocol/failures.js";
import { asText, isObject, type JsonObject, readJson } from "../protocol/json.js";
import type { CallResult, Progress } from "../protocol/results.js";
import { CallFailure } from "./pending-call.js";

const MAX_ERROR_LENGTH = 500;

export function overLimit(maxBytes: number): string {
  return `the answer is over the limit of ${maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES or maxResponseSize)`;
}

/** A part of the content that is malformed is left out. */
export function resultOf(result: JsonObject): CallResult {
  const { content } = result;
  if (!Array.isArray(content) || !content.every(isItem)) {
    result.content = Array.isArray(content) ? content.filter(isItem) : [];
  }
  return result as CallResult;
}

function isItem(item: unknown): boolean {
  return isObject(item) && (item.type !== "text" || typeof item.text === "string");
}

/** Whatever is of the wrong type is left out, as if it had not been sent. */
export function progressOf(params: JsonObject): Progress {
  const types = { total: "number", message: "string" };
  for (const [key, type] of Object.entries(types)) {
    if (typeof params[key] !== type) {
      delete params[key];
    }
  }
  return { ...params, progress: typeof params.progress === "number" ? params.progress : 0 };
}

export function failureOfStatus(status: number, markedRefused: boolean, body: string): CallFailure {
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
  const refused = markedRefused || (status >= 300 && status < 500);
  return new CallFailure(refused ? "refused" : "lost", message, { status });
}
