import { formatDuration } from "../../../protocol/durations.js";
import { MeshError, messageOf, TimeoutError } from "../../../protocol/errors.js";
import { LIMITS } from "../../../protocol/limits.js";
import { currentCall, liveCall } from "../../call.js";
import type { Span } from "../../observing/span.js";
import type { A2ACallOptions } from "./types.js";

/** One use of the client. It ends with its own time limit, its own signal, or the call that it serves. */
export class Operation {
  readonly #url: string;
  readonly #controller = new AbortController();
  readonly #sources: AbortSignal[];
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #span: Span | undefined;
  #failure: string | undefined;

  constructor(name: string, url: string, { timeoutMs, signal }: A2ACallOptions) {
    if (timeoutMs !== undefined && !(timeoutMs > 0 && timeoutMs <= LIMITS.seconds * 1000)) {
      throw new MeshError(`a2a.${name}(): timeoutMs must be a positive number.`, { code: "INVALID_INPUT" });
    }
    this.#url = url;
    this.#span = currentCall.getStore()?.span?.child("step", `a2a.${name}`);
    this.#sources = [signal, liveCall()?.signal].filter((source) => source !== undefined);
    for (const source of this.#sources) {
      source.addEventListener("abort", this.#follow);
    }
    this.#follow();
    if (timeoutMs === undefined) {
      return;
    }
    const message = `The A2A agent at ${url} did not finish in ${formatDuration(timeoutMs)}.`;
    this.#timer = setTimeout(() => this.#controller.abort(new TimeoutError(message)), timeoutMs);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Notes a failure, and returns the error to throw for it. */
  fail(cause: unknown): unknown {
    const message = `The request to the A2A agent at ${this.#url} failed: ${messageOf(cause).slice(0, 500)}`;
    const wrapped = cause instanceof MeshError ? cause : new MeshError(message, { code: "A2A_FAILED", cause });
    const error = this.signal.aborted ? this.signal.reason : wrapped;
    this.#failure = messageOf(error);
    return error;
  }

  /** Cuts whatever request is still open. */
  end(): void {
    clearTimeout(this.#timer);
    for (const source of this.#sources) {
      source.removeEventListener("abort", this.#follow);
    }
    this.#controller.abort();
    this.#span?.end(this.#failure, { a2a_url: this.#url });
  }

  readonly #follow = (): void => {
    const aborted = this.#sources.find((source) => source.aborted);
    if (aborted) {
      this.#controller.abort(aborted.reason);
    }
  };
}
