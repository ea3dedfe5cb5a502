// The one loop that takes a call from provider to provider. `meshctl call` uses it too, so it imports nothing heavy.
import { CallFailure } from "../../net/pending-call.js";
import { backoff } from "../../protocol/durations.js";
import {
  AccessDeniedError,
  type MeshError,
  type MeshErrorOptions,
  OutcomeUnknownError,
  TimeoutError,
  ToolError,
  UnavailableError,
} from "../../protocol/errors.js";
import { toJavaScript } from "../../protocol/exact-json.js";
import { describeFailure, type Origin, RpcError, toolError, withOrigin } from "../../protocol/failures.js";
import type { Cancellation } from "../../system/cancellation.js";
import { Notifier } from "../../system/waiting.js";

/** One tool of one agent, which a call can be sent to. */
export interface Destination {
  /** Tells it from the others, also after a rewiring. */
  readonly key: string;
  readonly agentId: string;
  readonly agentName: string;
  readonly tool: string;
}

/** Chooses where each attempt of a call goes. `tried` holds the keys of the destinations that have failed it. */
export interface Picker<To extends Destination> {
  pick(tried: ReadonlySet<string>): To | undefined;
  /** Whether the call could move to an untried destination that is in working order. Default: false. */
  hasAlternative?(tried: ReadonlySet<string>): boolean;
  /** An attempt has ended, with the tool's answer or with this failure. Throwing ends the call. */
  onOutcome?(destination: To, failure: CallFailure | undefined): void;
}

export interface RetryPolicy {
  retryCount?: number;
  retryDelay?: number;
  retryBackoff?: number;
}

/** What the loop has to know of a call. Without the optional parts, a call that may have run is never repeated. */
export interface FailoverCall<To extends Destination> {
  /** What was asked for, for messages. */
  readonly capability: string;
  /** Set if the call is for another tool of the destination's agent. */
  readonly otherTool?: string;
  /** The caller is a relay, so a JSON-RPC error is thrown as it came. */
  readonly keepsRpcErrors?: boolean;
  /** On the monotonic clock. */
  readonly deadline?: number;
  readonly cancellation?: Cancellation;
  /** Part of a stream has reached its reader. */
  readonly delivered?: boolean;
  /** Rejects with a CallFailure if the tool gave no answer. Any other error ends the call. */
  attempt(destination: To): Promise<unknown>;
  isIdempotent?(destination: To): boolean;
  retryPolicy?(destination: To | undefined): RetryPolicy;
  /** The call is over, and its caller is about to hear. */
  onEnd?(failed: boolean): void;
}

type Details = Pick<MeshErrorOptions, "retryAfter" | "data">;

const MAX_RETRY_PAUSE_MS = 30_000;
const PROBLEMS_KEPT = 8;
const NONE_TRIED: ReadonlySet<string> = new Set();

/**
 * One call, through as many attempts as it takes.
 *
 * An attempt that never reached a provider always moves on to the next. One that may have run is repeated only if the
 * tool is idempotent or a retry count allows it, and never after part of a stream was delivered.
 */
export class Failover<To extends Destination> {
  readonly #call: FailoverCall<To>;
  readonly #picker: Picker<To>;
  #tried = NONE_TRIED;
  #problems: readonly string[] = [];
  #last: To | undefined;
  /** The last destination at which the tool may have run. */
  #mayHaveRunAt: To | undefined;
  #denied = false;
  /** The shortest wait that a provider has asked for, and the data of the last refusal that had any. */
  readonly #details: Details = {};
  #retries = 0;

  constructor(call: FailoverCall<To>, picker: Picker<To>) {
    this.#call = call;
    this.#picker = picker;
  }

  async run(): Promise<unknown> {
    const call = this.#call;
    let failed = true;
    try {
      for (;;) {
        call.cancellation?.throwIfAborted();
        const destination = this.#picker.pick(this.#tried);
        if (!destination) {
          await this.#startOver();
          continue;
        }
        this.#last = destination;
        try {
          const value = await call.attempt(destination);
          this.#picker.onOutcome?.(destination, undefined);
          failed = false;
          return value;
        } catch (error) {
          await this.#recover(destination, error);
        }
      }
    } finally {
      call.onEnd?.(failed);
    }
  }

  /** Whether the attempt under way could be given up for one at another provider. */
  canMoveOn(): boolean {
    const call = this.#call;
    const current = this.#last;
    if (!current || call.delivered || !this.#picker.hasAlternative?.(this.#tried)) {
      return false;
    }
    return call.isIdempotent?.(current) === true || this.#retries < (call.retryPolicy?.(current).retryCount ?? 0);
  }

  /** Throws the error that ends the call, or makes ready for another attempt. */
  async #recover(destination: To, failure: unknown): Promise<void> {
    const call = this.#call;
    if (failure instanceof ToolError) {
      this.#picker.onOutcome?.(destination, undefined);
    }
    if (!(failure instanceof CallFailure)) {
      throw failure;
    }
    call.cancellation?.throwIfAborted();
    if (failure.kind === "rejected") {
      throw errorFor(call, destination, failure);
    }

    this.#tried = new Set(this.#tried).add(destination.key);
    this.#problems = [...this.#problems, `${destination.agentId}: ${failure.message}`].slice(-PROBLEMS_KEPT);
    this.#denied ||= failure.denied;
    this.#noteDetails(failure);
    this.#picker.onOutcome?.(destination, failure);
    if (failure.kind !== "lost") {
      return;
    }

    this.#mayHaveRunAt = destination;
    if (!call.delivered) {
      // A timeout has used up the time that the caller allowed, so only a retry count buys more.
      const repeatsUnasked = !failure.timedOut && call.isIdempotent?.(destination);
      if (repeatsUnasked || (await this.#takeRetry(0))) {
        return;
      }
    }
    throw errorFor(call, destination, failure);
  }

  #noteDetails(failure: CallFailure): void {
    const { retryAfter, data } = detailsOf(failure);
    const details = this.#details;
    details.data = data ?? details.data;
    if (retryAfter !== undefined) {
      details.retryAfter = Math.min(retryAfter, details.retryAfter ?? retryAfter);
    }
  }

  /** Every provider has been tried. Throws, unless the call may go round again. */
  async #startOver(): Promise<void> {
    const call = this.#call;
    const last = this.#last;
    const mayHaveRunAt = this.#mayHaveRunAt;
    // A broken connection may be a passing fault, so an idempotent call gets one more round without asking.
    const freeRetries = last && mayHaveRunAt && call.isIdempotent?.(last) ? 1 : 0;
    if (await this.#takeRetry(freeRetries)) {
      return;
    }

    const problems = this.#problems.join("; ") || "it has no provider";
    if (mayHaveRunAt) {
      const error = new OutcomeUnknownError(`The call to "${call.capability}" may or may not have run: ${problems}.`);
      throw withOrigin(error, originAt(call, mayHaveRunAt, "maybe"));
    }
    const error = notTaken(call.capability, problems, this.#denied, this.#details);
    throw last ? withOrigin(error, originAt(call, last, false)) : error;
  }

  /** Uses up one retry and waits out its pause. False if there is none left, or no time for one. */
  async #takeRetry(defaultCount: number): Promise<boolean> {
    const call = this.#call;
    const { retryCount = defaultCount, retryDelay = 0.1, retryBackoff = 2 } = call.retryPolicy?.(this.#last) ?? {};
    const pauseMs = backoff(this.#retries, retryDelay * 1000, MAX_RETRY_PAUSE_MS, retryBackoff);
    const hasTime = call.deadline === undefined || performance.now() + pauseMs < call.deadline;
    if (this.#retries >= retryCount || !hasTime) {
      return false;
    }
    this.#retries++;
    // A retry goes to a provider that has not been tried, if there is one.
    if (!this.#picker.hasAlternative?.(this.#tried)) {
      this.#tried = NONE_TRIED;
    }

    const cancelled = new Notifier();
    call.cancellation?.onAbort(() => cancelled.notify());
    await cancelled.wait(pauseMs);
    return true;
  }
}

type Subject = Pick<FailoverCall<Destination>, "capability" | "otherTool" | "keepsRpcErrors">;

/** The error that a caller gets when a call ends with this attempt. */
export function errorFor(call: Subject, destination: Destination, failure: CallFailure): MeshError {
  const { kind, message, status, rpcError, cause } = failure;
  const subject = `The call to "${call.capability}" at ${destination.agentId}`;
  if (kind === "rejected") {
    const wasTurnedAway = status !== undefined && status >= 400;
    const origin = originAt(call, destination, wasTurnedAway ? false : "maybe");
    if (rpcError && call.keepsRpcErrors) {
      return new RpcError(rpcError);
    }
    const remote = failure.remote ?? (rpcError && describeFailure(new RpcError(rpcError), origin));
    return toolError(`${subject} failed: ${message}`, remote, origin);
  }
  if (kind !== "lost") {
    const error = notTaken(call.capability, `${destination.agentId}: ${message}`, failure.denied, detailsOf(failure));
    return withOrigin(error, originAt(call, destination, false));
  }
  const error = failure.timedOut
    ? new TimeoutError(`${subject} ${message}.`)
    : new OutcomeUnknownError(`${subject} may or may not have run: ${message}.`, cause);
  return withOrigin(error, originAt(call, destination, "maybe"));
}

function detailsOf({ retryAfter, remote }: CallFailure): Details {
  return { retryAfter, data: toJavaScript(remote?.data) };
}

function notTaken(capability: string, problems: string, denied: boolean, details: Details): UnavailableError {
  if (denied) {
    return new AccessDeniedError(`"${capability}" refused the call: ${problems}`);
  }
  return new UnavailableError(`"${capability}" is unavailable: ${problems.replace(/\.$/, "")}.`, details);
}

function originAt({ otherTool }: Subject, { agentName, tool }: Destination, ran: Origin["ran"]): Origin {
  return { agent: agentName, tool: otherTool ?? tool, ran };
}
