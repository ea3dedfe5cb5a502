import { CallFailure } from "../net/pending-call.js";
import { Refusal } from "../protocol/call-errors.js";
import { MeshError, messageOf, OutcomeUnknownError, ToolError } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { hasStatus } from "./connect.js";
import { PROCESS_ENDED } from "./stdio-transport.js";

const BUSY = [429, 503];
const UNAUTHORIZED = [401, 403];
const OAUTH_CODES = ["LOGIN_REQUIRED", "INSUFFICIENT_SCOPE", "FORBIDDEN", "OAUTH_FAILED"];
/** In seconds: for a busy server that does not say how long, and the most that one may ask for. */
const PAUSE = { usual: 1, most: 3600 };

/** Tells callers what a server's failure means for them, and remembers when the server has asked to be left alone. */
export class ServerFailures {
  readonly #label: string;
  #busyUntil = 0;

  constructor(label: string) {
    this.#label = label;
  }

  throwIfBusy(): void {
    const leftMs = this.#busyUntil && this.#busyUntil - performance.now();
    if (leftMs > 0) {
      throw this.#busy(Math.ceil(leftMs / 1000));
    }
  }

  ofHandshake(error: unknown): Refusal {
    const hasEnded = messageOf(error) === PROCESS_ENDED;
    return this.#refusal(error, hasEnded ? "it ended before it answered the MCP handshake" : messageOf(error));
  }

  /** `subject` names the request. */
  ofRequest(subject: string, error: unknown): unknown {
    if (!(error instanceof CallFailure)) {
      return error;
    }
    const { kind, message, rpcError } = error;
    if (rpcError && !hasStatus(error, [...UNAUTHORIZED, ...BUSY])) {
      return new RpcError(rpcError);
    }
    if (kind === "lost") {
      return new OutcomeUnknownError(`${subject} may or may not have run: ${message}`);
    }
    if (kind === "rejected") {
      return new ToolError(`${subject} failed at ${this.#label}: ${message}`);
    }
    return this.#refusal(error, message);
  }

  /** The server has not taken the request, so the caller may try another provider. */
  #refusal(error: unknown, reason: string): Refusal {
    const { status, retryAfter = PAUSE.usual, cause } = error instanceof CallFailure ? error : {};
    if (hasStatus(error, BUSY)) {
      const seconds = Math.min(Math.ceil(retryAfter), PAUSE.most);
      this.#busyUntil = performance.now() + seconds * 1000;
      return this.#busy(seconds, status);
    }
    // OAuth says best what to do about a token.
    const explained = [error, cause].find((each) => each instanceof MeshError);
    const usualHint = hasStatus(error, UNAUTHORIZED) ? "Check its credentials under `headers` or `oauth`." : undefined;
    const hint = explained?.hint ?? usualHint;
    const details = { hint, data: oauthDataOf(explained) ?? (status && { status }), cause: error };
    const message = `Cannot use the MCP server ${this.#label}: ${reason.replace(/\.$/, "")}.`;
    return new Refusal("UNAVAILABLE", "its server cannot be reached", message, details);
  }

  #busy(retryAfter: number, status?: number): Refusal {
    const message = `The MCP server ${this.#label} is busy${status ? ` (HTTP ${status})` : ""}. Try again in ${retryAfter} s.`;
    return new Refusal("OVERLOADED", "its server is busy", message, { retryAfter, data: status && { status } });
  }
}

/** A caller that has run out of providers gets its own code and message, and of a refusal only the data. */
function oauthDataOf(error: MeshError | undefined): JsonObject | undefined {
  if (!error || !OAUTH_CODES.includes(error.code)) {
    return undefined;
  }
  const { code, data, hint } = error;
  return { code, status: isObject(data) ? data.status : undefined, hint };
}
