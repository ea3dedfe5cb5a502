import type { HttpClient, HttpResponse } from "../net/client.js";
import { NetworkError } from "../net/exchange.js";
import { retryAfterIn } from "../net/retry-after.js";
import type { Redact } from "../protocol/addresses.js";
import { callError, Refusal } from "../protocol/call-errors.js";
import { codeOf, messageOf, OutcomeUnknownError, TimeoutError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import type { CallResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { type Answer, describeFailure, httpError, resultOf } from "./answers.js";
import { secretsRedactor } from "./credentials.js";
import type { Endpoint } from "./endpoint.js";
import { isSafe } from "./operations.js";
import { type ApiRequest, credentialQuery } from "./request.js";
import { bodyOf, MAX_REDIRECTS, redirectOf } from "./responses.js";
import type { ApiSpec } from "./spec.js";
import { Tokens } from "./tokens.js";

/** For a caller that has no deadline of its own. */
const DEFAULT_TIMEOUT_MS = 300_000;
const MAX_REST_SECONDS = 300;
const DEFAULT_RETRY_SECONDS = 1;

/** One call on its way to the API. */
interface Attempt {
  endpoint: Endpoint;
  call: Call;
  /** Such as `GET /pets/{id}`. */
  label: string;
  /** The access tokens that it has sent. */
  tokens: string[];
  /** The API has done the work, and what is left is only to fetch the outcome. */
  hasRun: boolean;
}

/** Sends requests to the API, and tells from each failure whether the operation may have run. */
export class ApiClient {
  readonly #spec: ApiSpec;
  readonly #http: HttpClient;
  readonly #tokens: Tokens | undefined;
  readonly #maxBytes: number;
  readonly #redact: Redact;
  /** The operations that the API has asked us to leave alone, and until when on the monotonic clock. */
  readonly #resting = new Map<Endpoint, { until: number; status: number }>();

  /** `http` must be a client without the mesh's certificate, because the API is no member. */
  constructor(spec: ApiSpec, http: HttpClient, maxBytes: number) {
    this.#spec = spec;
    this.#http = http;
    this.#maxBytes = maxBytes;
    this.#tokens = spec.auth?.oauth && new Tokens(spec.auth.oauth, http);
    this.#redact = secretsRedactor(spec);
  }

  async call(endpoint: Endpoint, request: ApiRequest, call: Call, wraps: boolean): Promise<CallResult> {
    const label = `${request.method} ${endpoint.operation.path}`;
    const attempt: Attempt = { endpoint, call, label, tokens: [], hasRun: false };
    this.#checkRest(attempt);
    const answer = await this.#sendWithToken(request, attempt);
    if (answer.status < 300) {
      return resultOf(answer, wraps, this.#redact);
    }
    const redact = secretsRedactor(this.#spec, [...attempt.tokens, this.#tokens?.basicPair ?? ""]);
    if ((answer.status !== 429 && answer.status !== 503) || attempt.hasRun) {
      throw httpError(answer, label, redact);
    }
    const asked = retryAfterIn({ "retry-after": answer.headers["retry-after"] });
    if (asked) {
      const until = performance.now() + 1000 * Math.min(asked, MAX_REST_SECONDS);
      this.#resting.set(endpoint, { until, status: answer.status });
    }
    const { message, data } = describeFailure(answer, label, redact);
    throw busy(answer.status, message, data, asked ?? DEFAULT_RETRY_SECONDS);
  }

  #checkRest({ endpoint, label }: Attempt): void {
    const { until = 0, status = 0 } = this.#resting.get(endpoint) ?? {};
    const seconds = (until - performance.now()) / 1000;
    if (seconds > 0) {
      const message = `${label} answered HTTP ${status}, and is left alone for ${Math.ceil(seconds)} more seconds.`;
      throw busy(status, message, { status, body: "" }, seconds);
    }
  }

  /** A token may be revoked before its time, so a 401 gets one more try with a new one. */
  async #sendWithToken(request: ApiRequest, attempt: Attempt): Promise<Answer> {
    const need = attempt.endpoint.grant.token;
    const tokens = this.#tokens;
    if (!need || !tokens) {
      return this.#follow(request, attempt);
    }
    const send = async (): Promise<Answer> => {
      const getting = tokens.get(need, attempt.tokens.at(-1));
      // Other calls may wait for the same token, so a cancelled call stops waiting and leaves the request be.
      await attempt.call.untilSent(getting.then(() => {}));
      attempt.call.throwIfAborted();
      const token = await getting;
      attempt.tokens.push(token);
      return this.#follow({ ...request, headers: { ...request.headers, authorization: `Bearer ${token}` } }, attempt);
    };
    const answer = await send();
    return answer.status === 401 && !attempt.hasRun ? send() : answer;
  }

  /** Follows redirects within the origin only, so that no credential goes elsewhere. */
  async #follow(first: ApiRequest, attempt: Attempt): Promise<Answer> {
    let request = first;
    for (let redirects = 0; ; redirects++) {
      const response = await this.#send(request, attempt);
      const { status, headers } = response;
      const next = redirectOf(response, new URL(request.origin + request.path));
      const keepsMethod = status >= 307 || ["GET", "HEAD"].includes(request.method);
      // After a 301 or a 302, nobody knows whether a write was done, or should be repeated at the new place.
      if (next?.origin !== request.origin || redirects === MAX_REDIRECTS || !(keepsMethod || status === 303)) {
        const body = await bodyOf(response, this.#maxBytes).catch((error) => {
          throw codeOf(error) === "ERR_BUFFER_TOO_LARGE" ? this.#tooLarge(attempt) : unreadable(attempt, error);
        });
        return { status, headers, body, address: request.origin + request.path.replace(/\?.*/s, "") };
      }
      const query = [next.search.slice(1), credentialQuery(attempt.endpoint, next.searchParams)].filter(Boolean);
      request = { ...request, path: next.pathname + (query.length > 0 ? `?${query.join("&")}` : "") };
      if (!keepsMethod) {
        request = { ...request, method: "GET", payload: undefined };
        attempt.hasRun = true;
      }
    }
  }

  async #send(request: ApiRequest, attempt: Attempt, mayRepeat = true): Promise<HttpResponse> {
    const { method, origin, path, payload } = request;
    const { call, endpoint } = attempt;
    const sized = payload && { "content-type": payload.contentType, "content-length": `${payload.bytes.length}` };
    const headers = { ...request.headers, ...sized };
    // The call's signal fires at its deadline.
    const timeoutMs = call.deadline === undefined ? DEFAULT_TIMEOUT_MS : LIMITS.seconds * 1000;
    try {
      const limits = { timeoutMs, maxBytes: this.#maxBytes, signal: call.signal };
      return await this.#http.request({ origin }, { method, path, headers, body: payload?.bytes }, limits);
    } catch (error) {
      call.throwIfAborted();
      // A server may close an idle connection just as it is used again.
      const wasReset = error instanceof NetworkError && codeOf(error.cause) === "ECONNRESET";
      if (wasReset && mayRepeat && isSafe(endpoint.operation.method)) {
        return this.#send(request, attempt, false);
      }
      throw this.#explain(error, request, attempt);
    }
  }

  #explain(error: unknown, { origin }: ApiRequest, attempt: Attempt): Error {
    const { endpoint, label, hasRun } = attempt;
    const { cause, sent = true } = error instanceof NetworkError ? error : {};
    const reason = this.#redact(messageOf(error));
    if (reason.startsWith("the answer is over")) {
      return this.#tooLarge(attempt);
    }
    if (cause instanceof TimeoutError && sent) {
      return new TimeoutError(`${label} gave ${reason}.`);
    }
    if (!hasRun && (!sent || isSafe(endpoint.operation.method))) {
      return new Refusal("UNAVAILABLE", "its API cannot be reached", `${origin} did not answer ${label}: ${reason}`);
    }
    return new OutcomeUnknownError(`${label} may or may not have run: ${reason}`);
  }

  #tooLarge({ label }: Attempt): Error {
    return callError("TOO_LARGE", `${label} has run, but its answer is over the limit of ${this.#maxBytes} bytes.`, {
      hint: "Ask for less, or raise MCP_MESH_MAX_BODY_BYTES.",
    });
  }
}

function busy(status: number, message: string, data: unknown, seconds: number): Refusal {
  const retryAfter = Math.min(Math.ceil(seconds), LIMITS.seconds);
  return new Refusal(status === 429 ? "OVERLOADED" : "UNAVAILABLE", "its API is busy", message, { data, retryAfter });
}

function unreadable({ label }: Attempt, error: unknown): Error {
  return callError("INVALID_RESULT", `${label} has run, but its answer cannot be unpacked: ${messageOf(error)}.`);
}
