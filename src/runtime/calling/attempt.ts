import { CallFailure, type PendingCall, timedOutAfter } from "../../net/pending-call.js";
import { messageOf, TimeoutError, ToolError } from "../../protocol/errors.js";
import { HEADER, type HeaderMap, setBudget } from "../../protocol/headers.js";
import { encodeIdentity } from "../../protocol/identity.js";
import type { JsonObject } from "../../protocol/json.js";
import { writeMeshContext, writeTraceContext } from "../../protocol/spans.js";
import { contextAsMeta } from "../observing/propagation.js";
import type { Span } from "../observing/span.js";
import type { InFlightAttempt } from "./breaker.js";
import type { Sending } from "./dependency-call.js";
import { isPartner, type Target } from "./targets.js";

/** A timer may fire this much before its time. */
const TIMER_SLACK_MS = 1;
const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_STREAM_TIMEOUT_MS = 300_000;

/** How long an attempt may take. */
export interface Timeout {
  milliseconds: number;
  /** It follows from the deadline of the call being served, and not from what this provider should need. */
  inherited: boolean;
}

/** One request to one provider: its headers, its span and its timeout, and what it tells of the provider's health. */
export class Attempt implements InFlightAttempt {
  readonly headers: HeaderMap;
  readonly span: Span | undefined;
  readonly #sending: Sending;
  readonly #target: Target;
  readonly #timeout: Timeout;
  /** Whether the balancer has a use for how this goes: there are others to compare with, and it calls the same tool. */
  readonly #isComparable: boolean;
  readonly #began = performance.now();

  /** `operation` is the tool's name, or an MCP method. */
  constructor(sending: Sending, target: Target, operation: string, timeout = timeoutFor(sending, target)) {
    const { call, config, sessionId } = sending;
    this.#sending = sending;
    this.#target = target;
    this.#timeout = timeout;
    this.#isComparable = call.binding.targets.length > 1 && operation === target.tool;
    this.span = sending.beginAttempt(operation);

    const headers: HeaderMap = { ...target.headers, ...sending.headers };
    setBudget(headers, timeout.milliseconds);
    headers[HEADER.path] = call.parent?.path ?? config.name;
    if (sessionId !== undefined) {
      headers[HEADER.session] = encodeURIComponent(sessionId.toWellFormed());
    }
    if (call.request.askedBy) {
      headers[HEADER.askedBy] = encodeIdentity(call.request.askedBy);
    }
    if (this.span?.sendsW3c) {
      writeTraceContext(headers, this.span, target.provider.native);
    } else if (this.span) {
      writeMeshContext(headers, this.span);
    }
    // Baggage often names a user or a tenant, which is not for another entity to know.
    const baggage = call.parent?.baggage;
    if (baggage !== undefined && !isPartner(target, call.caller)) {
      headers.baggage ??= baggage;
    }
    this.headers = headers;
  }

  /** The trace context for the request's `_meta`. Our own agents read it from the headers. */
  get meta(): JsonObject | undefined {
    return this.#target.provider.native ? undefined : contextAsMeta(this.headers);
  }

  /** Waits for the answer, which `read` makes the call's value of. `read` may throw, as for a tool's error. */
  async complete<Answer>(pending: PendingCall<Answer>, read: (answer: Answer) => unknown): Promise<unknown> {
    const { breaker, local, spanAttributes } = this.#target;
    const { milliseconds } = this.#timeout;
    // Writing a large call has taken some of the time that the call being served has left.
    const waitMs = Math.max(1, Math.min(milliseconds, timeLeft(this.#sending) ?? milliseconds));
    const timer = setTimeout(() => pending.abort(timedOutAfter(milliseconds)), waitMs);
    this.#sending.pending = pending;
    this.span?.set(spanAttributes);
    this.span?.showWhileRunning();
    if (!local) {
      breaker.track(this);
    }

    try {
      const answer = await pending.result;
      this.#checkInTime();
      const value = read(answer);
      this.#noteSuccess();
      this.span?.end();
      return value;
    } catch (error) {
      this.#noteFailure(error);
      this.span?.end(messageOf(error));
      throw error;
    } finally {
      clearTimeout(timer);
      breaker.untrack(this);
    }
  }

  onFrozen(): void {
    if (this.#sending.canMoveOn()) {
      this.#sending.pending?.abort(new Error("it stopped answering"));
    }
  }

  /** The provider aborts its handler at the deadline, and what that then returns may get here before our own timer fires. */
  #checkInTime(): void {
    const { milliseconds } = this.#timeout;
    if (performance.now() - this.#began >= milliseconds - TIMER_SLACK_MS) {
      const cause = timedOutAfter(milliseconds);
      throw new CallFailure("lost", cause.message, { cause });
    }
  }

  #noteSuccess(): void {
    this.#target.breaker.answered();
    this.#recordOutcome(false);
    this.#recordLatency();
  }

  #noteFailure(error: unknown): void {
    const { breaker, local } = this.#target;
    if (error instanceof ToolError) {
      breaker.answered();
      this.#recordOutcome(true);
      return;
    }
    if (!(error instanceof CallFailure)) {
      return;
    }

    const wasCutShort = this.#sending.cancellation.abortReason !== undefined;
    if (wasCutShort || error.timedOut) {
      this.#recordLatencyIfLonger();
    }
    // Neither the caller's change of mind nor its hurry is the provider's fault.
    if (wasCutShort || (error.timedOut && this.#timeout.inherited)) {
      return;
    }

    this.#recordOutcome(true);
    // Our own agents refuse at next to no cost, and have room again as soon as a call ends.
    if (error.retryAfter !== undefined && !error.remote) {
      breaker.leaveAlone(error.retryAfter);
    }
    if (error.kind === "refused" && error.status === 200) {
      breaker.answered();
    } else if (!local && (error.kind === "unreached" || error.kind === "lost")) {
      const isBroken = !error.timedOut && error.status === undefined;
      breaker.failed(error.message, isBroken);
    }
  }

  #recordOutcome(failed: boolean): void {
    if (this.#isComparable) {
      this.#target.recent.recordOutcome(failed);
    }
  }

  /** A stream lasts as long as its reader likes, so its time says nothing. */
  #recordLatency(): void {
    if (this.#isComparable && !this.#sending.call.request.streaming) {
      this.#target.recent.recordLatency(performance.now() - this.#began);
    }
  }

  /** An attempt that got no answer shows only that the tool takes at least this long. */
  #recordLatencyIfLonger(): void {
    if (performance.now() - this.#began > (this.#target.recent.latencyMs ?? 0)) {
      this.#recordLatency();
    }
  }
}

/** The milliseconds until the deadline of the call being served, if it has one. */
function timeLeft({ call }: Sending): number | undefined {
  const deadline = call.parent?.deadline;
  return deadline === undefined ? undefined : Math.ceil(deadline - performance.now());
}

function timeoutFor(sending: Sending, target: Target): Timeout {
  const { call, config } = sending;
  const { policy } = target;
  const streaming = call.request.streaming || policy.streaming;
  const seconds = call.request.timeout ?? (streaming ? policy.streamTimeout : undefined) ?? policy.timeout;
  const ownMs = seconds === undefined ? config.callTimeoutMs : seconds * 1000;

  const leftMs = timeLeft(sending);
  if (leftMs === undefined) {
    return { milliseconds: ownMs ?? (streaming ? DEFAULT_STREAM_TIMEOUT_MS : DEFAULT_TIMEOUT_MS), inherited: false };
  }
  if (leftMs <= 0) {
    throw new TimeoutError(`No time was left to call "${call.capability}".`);
  }
  const inherited = ownMs === undefined || leftMs < ownMs;
  return { milliseconds: inherited ? leftMs : ownMs, inherited };
}
