import type { PendingCall } from "../../net/pending-call.js";
import { callError } from "../../protocol/call-errors.js";
import { type HeaderMap, pickHeaders } from "../../protocol/headers.js";
import type { Progress } from "../../protocol/results.js";
import { Cancellation } from "../../system/cancellation.js";
import type { AgentConfig } from "../config.js";
import type { Span } from "../observing/span.js";
import type { Tracer } from "../observing/tracer.js";
import { callTool } from "./call-tool.js";
import { checkSendable, type DependencyCall, type Sending } from "./dependency-call.js";
import { Failover, type FailoverCall, type RetryPolicy } from "./failover.js";
import type { Sessions } from "./sessions.js";
import type { Target } from "./targets.js";

/** What the outbound chain may use. */
export interface OutboundScope {
  config: AgentConfig;
  tracer: Tracer;
  sessions: Sessions;
}

/**
 * The end of the outbound chain: it chooses a picker, runs the attempts, and passes cancellation on to them.
 * Middleware that calls `next()` twice makes two of these.
 */
export class Dispatch implements Sending, FailoverCall<Target> {
  readonly call: DependencyCall;
  readonly config: AgentConfig;
  readonly cancellation = new Cancellation();
  readonly sessionId: string | undefined;
  readonly headers: HeaderMap;
  readonly onProgress: Sending["onProgress"];
  delivered = false;
  pending: PendingCall<unknown> | undefined;
  readonly #tracer: Tracer;
  readonly #failover: Failover<Target>;
  readonly #began = performance.now();
  #attempts = 0;
  #lastSpan: Span | undefined;

  /** A stream passes its own `onProgress`, to take the chunks. */
  constructor(call: DependencyCall, { config, tracer, sessions }: OutboundScope, onProgress = call.request.onProgress) {
    const { binding, request } = call;
    // Middleware may have changed these.
    checkSendable(call.capability, call.args, call.headers);
    this.call = call;
    this.config = config;
    this.sessionId = sessionOf(call);
    this.headers = pickHeaders(call.headers);
    const wantsProgress = onProgress !== undefined || request.relayProgress !== undefined;
    this.onProgress = wantsProgress ? (progress) => this.#report(progress, onProgress) : undefined;
    this.#tracer = tracer;

    const usualPicker = this.sessionId === undefined ? binding : sessions.pickerFor(this.sessionId, binding);
    this.#failover = new Failover(this, request.picker ?? usualPicker);
  }

  get capability(): string {
    const { capability, request } = this.call;
    return (request.relayed?.isMethod && request.tool) || capability;
  }

  get otherTool(): string | undefined {
    return this.call.request.tool;
  }

  get keepsRpcErrors(): boolean {
    return this.call.request.relayed !== undefined;
  }

  get deadline(): number | undefined {
    return this.call.parent?.deadline;
  }

  readonly cancel = (reason: Error): void => {
    this.cancellation.abort(reason);
    this.pending?.abort(reason);
  };

  run(): Promise<unknown> {
    const { parent, request } = this.call;
    if (request.signal?.aborted) {
      this.cancel(request.signal.reason);
    }
    if (parent?.abortReason) {
      this.cancel(parent.abortReason);
    }
    request.signal?.addEventListener("abort", this);
    parent?.onAbort(this.cancel);
    return this.#failover.run();
  }

  /** The request's signal has aborted. */
  handleEvent(): void {
    this.cancel(this.call.request.signal?.reason);
  }

  onEnd(failed: boolean): void {
    const { binding, parent, request } = this.call;
    binding.meter.record(this.#began, failed);
    request.signal?.removeEventListener("abort", this);
    parent?.offAbort(this.cancel);
  }

  attempt(target: Target): Promise<unknown> {
    const { attempt = callTool } = this.call.request;
    return attempt(this, target);
  }

  /** A provider's word that it is idempotent covers only the tool that the dependency names. */
  isIdempotent({ idempotent, tool }: Target): boolean {
    return this.call.request.readOnly === true || (idempotent && (this.otherTool ?? tool) === tool);
  }

  retryPolicy(target: Target | undefined): RetryPolicy {
    return target?.policy ?? this.call.binding.spec;
  }

  canMoveOn(): boolean {
    return this.#failover.canMoveOn();
  }

  beginAttempt(operation: string): Span | undefined {
    this.#attempts++;
    if (this.#attempts > 1) {
      this.call.binding.meter.failovers++;
    }
    this.#lastSpan = this.#lastSpan?.retry(operation) ?? this.#firstSpan(operation);
    return this.#lastSpan;
  }

  /** A call that is made outside any handler may start a trace. One from a handler only continues that handler's. */
  #firstSpan(operation: string): Span | undefined {
    const { request, parent } = this.call;
    const parentSpan = request.span ?? parent?.span;
    if (parentSpan) {
      return parentSpan.child("attempt", operation);
    }
    return parent ? undefined : this.#tracer.open({}, "attempt", operation);
  }

  #report(progress: Progress, onProgress: Sending["onProgress"]): void {
    const { streaming, relayProgress } = this.call.request;
    const { pending } = this;
    this.delivered ||= streaming === true;
    try {
      onProgress?.(progress);
    } catch (error) {
      this.cancel(error as Error);
    }
    if (relayProgress) {
      pending?.pause();
      void relayProgress(progress).then(() => pending?.resume());
    }
  }
}

/** The session that the caller named or, for a provider that keeps state, the one that is opened for it. */
function sessionOf({ request, args, binding, parent }: DependencyCall): string | undefined {
  const named = request.sessionId ?? args.session_id;
  if (typeof named === "string") {
    return named;
  }
  const { sessionRequired, stateful, autoSessionManagement } = binding.targets[0]?.policy ?? binding.spec;
  if (!sessionRequired && !stateful && !autoSessionManagement) {
    return undefined;
  }
  if (parent?.sessionId !== undefined) {
    return parent.sessionId;
  }
  if (autoSessionManagement !== false) {
    return binding.ownSessionId;
  }
  if (request.readOnly) {
    return undefined;
  }
  throw callError("SESSION_REQUIRED", `Calls to "${binding.spec.capability}" need a session.`, {
    hint: "Use callWithSession, or pass a session_id argument.",
  });
}
