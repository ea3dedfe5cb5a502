// What a caller knows of a call, whatever carries it.
import { formatDuration } from "../protocol/durations.js";
import { TimeoutError } from "../protocol/errors.js";
import type { WireFailure } from "../protocol/failures.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import type { Notification, RpcErrorBody } from "../protocol/json-rpc.js";
import type { CallResult, Progress } from "../protocol/results.js";

export interface ToolCallRequest {
  name: string;
  arguments: JsonObject;
  /** For a relay: the request's other parameters. */
  fields?: JsonObject;
  /** For a relay: `name` is an MCP method other than `tools/call`, and `arguments` are its parameters. */
  isMethod?: boolean;
  /** The connector may add to this object. */
  headers: HeaderMap;
  meta?: JsonObject;
  maxBytes: number;
  onProgress?: (progress: Progress) => void;
  /** Is given any other notification that precedes the result. */
  onNotification?: (notification: Notification) => void;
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
  /** Delivers the JSON-RPC response to a question of one of its calls. */
  answer(response: JsonObject): Promise<void>;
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
  /** The JSON-RPC error that it answered with. */
  rpcError?: RpcErrorBody;
  /** The seconds for which it has asked to be left alone. */
  retryAfter?: number;
  cause?: unknown;
}

export class CallFailure extends Error {
  override readonly name = "CallFailure";
  readonly kind: FailureKind;
  readonly status: number | undefined;
  readonly remote: WireFailure | undefined;
  readonly rpcError: RpcErrorBody | undefined;
  readonly retryAfter: number | undefined;

  constructor(kind: FailureKind, message: string, details: FailureDetails = {}) {
    const { status, remote, rpcError, retryAfter, cause } = details;
    super(message, { cause });
    this.kind = kind;
    this.status = status;
    this.remote = remote;
    this.rpcError = rpcError;
    this.retryAfter = remote?.retryAfter ?? retryAfter;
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
