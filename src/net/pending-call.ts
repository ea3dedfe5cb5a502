// What a caller knows of a call, whatever carries it.
import { formatDuration } from "../protocol/durations.js";
import { TimeoutError } from "../protocol/errors.js";
import type { WireFailure } from "../protocol/failures.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import type { CallResult, Progress } from "../protocol/results.js";

export interface ToolCallRequest {
  name: string;
  arguments: JsonObject;
  /** The connector may add to this object. */
  headers: HeaderMap;
  meta?: JsonObject;
  maxBytes: number;
  onProgress?: (progress: Progress) => void;
}

/** A call under way. */
export interface PendingCall<Result = CallResult> {
  /** Rejects with a CallFailure. */
  readonly result: Promise<Result>;
  /** Tells the provider to stop. `reason` becomes the failure's cause. */
  abort(reason: Error): void;
  /** Holds back a stream whose reader has fallen behind. */
  pause(): void;
  resume(): void;
}

/** Carries calls to one agent: over HTTP, a multiplexed connection, or within the process. It never reports progress before `call` returns. */
export interface CallTransport {
  call(request: ToolCallRequest): PendingCall;
}

/**
 * How a call ended without a result:
 * - `unreached`: it was never sent.
 * - `refused`: the peer turned it away before the tool ran; another may take it.
 * - `lost`: it was sent and no answer came, so the tool may have run.
 * - `rejected`: a definite error that another attempt would meet again.
 */
export type FailureKind = "unreached" | "refused" | "lost" | "rejected";

interface FailureDetails {
  /** The HTTP status, when the peer sent one. */
  status?: number;
  /** What the peer said of the failure, if it is one of our agents. */
  remote?: WireFailure;
  cause?: unknown;
}

export class CallFailure extends Error {
  override readonly name = "CallFailure";
  readonly kind: FailureKind;
  readonly status: number | undefined;
  readonly remote: WireFailure | undefined;

  constructor(kind: FailureKind, message: string, { status, remote, cause }: FailureDetails = {}) {
    super(message, { cause });
    this.kind = kind;
    this.status = status;
    this.remote = remote;
  }

  get timedOut(): boolean {
    return this.cause instanceof TimeoutError;
  }

  get denied(): boolean {
    return this.status === 401 || this.status === 403 || this.remote?.code === "ACCESS_DENIED";
  }
}

/** The reason to abort a call with when its time is up. */
export function timedOutAfter(milliseconds: number): TimeoutError {
  return new TimeoutError(`timed out after ${formatDuration(milliseconds)}`);
}
