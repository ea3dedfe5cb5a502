import { CallFailure, type PendingCall, type Progress } from "../../net/tool-call.js";
import { backoff, formatDuration } from "../../protocol/durations.js";
import {
  AccessDeniedError,
  MeshError,
  OutcomeUnknownError,
  TimeoutError,
  ToolError,
  UnavailableError,
} from "../../protocol/errors.js";
import { HEADER, type HeaderMap, pickHeaders, setBudget } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import {
  type CallResult,
  CHUNKS_ONLY_KEY,
  decodeResult,
  missingDependency,
  textOf,
  WholeResult,
} from "../../protocol/results.js";
import { writeTraceContext } from "../../protocol/spans.js";
import { Bell } from "../../system/waiting.js";
import { type Call, currentCall } from "../context.js";
import type { Span } from "../observing/tracer.js";
import type { Endpoint, Passenger } from "./endpoint.js";
import { checkHops } from "./hops.js";
import type { CallOptions } from "./proxy.js";
import type { Route, Slot } from "./slot.js";

export interface Order extends CallOptions {
  args: JsonObject;
  /** Another tool of the same agent than the one that the dependency names. */
  tool?: string;
  sessionId?: string;
  /** The caller reads chunks through `onProgress`. */
  streaming?: boolean;
  /** The span that the attempts belong under, if it is not that of the call being served. */
  span?: Span;
  /** The outcome is a WholeResult, even if the tool reports an error. */
  whole?: boolean;
}

export const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_STREAM_TIMEOUT_MS = 300_000;
const MAX_RETRY_PAUSE_MS = 30_000;

/**
 * One call to a dependency, through as many tries as it takes.
 *
 * A try that never reached a provider always moves on to the next. One that may have run is repeated only if the tool
 * is idempotent or a retry count allows it, and never after part of a stream was delivered.
 */
export class Dispatch implements Passenger {
  readonly #slot: Slot;
  readonly #order: Order;
  /** The call being served, whose deadline and cancellation bind this one. */
  readonly #parent: Call | undefined;
  readonly #inherited: Call | undefined;
  #sessionId: string | undefined;
  #route: Route | undefined;
  #pending: PendingCall | undefined;
  #span: Span | undefined;
  #tried: Set<Endpoint> | undefined;
  #problems: string[] | undefined;
  #pause: Bell | undefined;
  #retries = 0;
  #mayHaveRun = false;
  #delivered = false;
  #denials = 0;
  #cancelled: Error | undefined;

  constructor(slot: Slot, order: Order) {
    this.#slot = slot;
    this.#order = order;
    this.#inherited = currentCall.getStore();
    this.#parent = this.#inherited?.finished ? undefined : this.#inherited;
  }

  /** The try under way, which a stream's reader pauses and resumes. */
  get pending(): PendingCall | undefined {
    return this.#pending;
  }

  readonly cancel = (reason: Error): void => {
    this.#cancelled ??= reason;
    this.#pending?.abort(reason);
    this.#pause?.ring();
  };

  onFrozen(): void {
    const route = this.#route;
    const others = this.#slot.routes.some(({ endpoint }) => endpoint.state !== "open" && !this.#tried?.has(endpoint));
    if (route && others && this.#sessionId === undefined && !this.#delivered && this.#isRepeatable(route)) {
      this.#pending?.abort(new Error("it stopped answering"));
    }
  }

  async run(): Promise<unknown> {
    const { signal } = this.#order;
    const began = performance.now();
    let failed = true;
    const onSignal = signal && ((): void => this.cancel(signal.reason));
    this.#cancelled ??= signal?.aborted ? signal.reason : this.#parent?.abortReason;
    if (onSignal) signal.addEventListener("abort", onSignal);
    this.#parent?.onAbort(this.cancel);
    try {
      if (this.#parent) checkHops(this.#parent.path, this.#slot.dialer.config.maxHops);
      this.#sessionId = this.#chooseSession();
      for (;;) {
        if (this.#cancelled) throw this.#cancelled;
        const route = this.#nextRoute();
        if (!route) {
          await this.#startOver();
          continue;
        }
        const timeoutMs = this.#timeoutMs(route);
        const pending = this.#place(route, timeoutMs);
        // Writing a large call, or opening a connection, has taken some of the time.
        const timer = setTimeout(
          expire,
          Math.max(1, Math.min(timeoutMs, this.#leftMs ?? timeoutMs)),
          pending,
          timeoutMs,
        );
        let outcome: CallResult | CallFailure;
        try {
          outcome = await pending.result;
        } catch (failure) {
          outcome = failure as CallFailure;
        }
        clearTimeout(timer);
        route.endpoint.passengers.delete(this);
        if (!(outcome instanceof CallFailure)) outcome = this.#receive(route, outcome);
        this.#span?.end(failureOf(outcome), route.spanAttributes);
        if (!(outcome instanceof CallFailure)) {
          failed = outcome.isError === true;
          return this.#order.whole ? new WholeResult(outcome) : decodeResult(outcome);
        }
        await this.#recover(route, outcome);
      }
    } finally {
      this.#slot.meter.record(began, failed);
      if (onSignal) signal.removeEventListener("abort", onSignal);
      this.#parent?.offAbort(this.cancel);
    }
  }

  #chooseSession(): string | undefined {
    const { sessionId = this.#order.args.session_id } = this.#order;
    if (typeof sessionId === "string") return sessionId;
    const { sessionRequired, stateful, autoSessionManagement } = this.#slot.routes[0]?.policy ?? this.#slot.spec;
    if (!sessionRequired && !stateful && !autoSessionManagement) return undefined;
    const known = this.#parent?.sessionId;
    if (known !== undefined || autoSessionManagement !== false) return known ?? this.#slot.ownSessionId;
    throw new MeshError(`Calls to "${this.#slot.spec.capability}" need a session.`, {
      code: "SESSION_REQUIRED",
      hint: "Use callWithSession, or pass a session_id argument.",
    });
  }

  #nextRoute(): Route | undefined {
    if (this.#sessionId === undefined) return this.#slot.pick(this.#tried);
    return this.#slot.dialer.sessions.routeFor(this.#sessionId, this.#slot, this.#tried);
  }

  /** Until the deadline of the call being served, if it has one. */
  get #leftMs(): number | undefined {
    const deadline = this.#parent?.deadline;
    return deadline === undefined ? undefined : Math.ceil(deadline - performance.now());
  }

  #timeoutMs({ policy }: Route): number {
    const streaming = this.#order.streaming || policy.streaming;
    const seconds = this.#order.timeout ?? (streaming ? policy.streamTimeout : undefined) ?? policy.timeout;
    const own = seconds === undefined ? this.#slot.dialer.config.callTimeoutMs : seconds * 1000;
    const left = this.#leftMs;
    if (left === undefined) return own ?? (streaming ? DEFAULT_STREAM_TIMEOUT_MS : DEFAULT_TIMEOUT_MS);
    if (left <= 0) throw new TimeoutError(`No time was left to call "${this.#slot.spec.capability}".`);
    return Math.min(own ?? left, left);
  }

  #place(route: Route, timeoutMs: number): PendingCall {
    const { dialer } = this.#slot;
    const { args, tool, streaming, onProgress, headers: given } = this.#order;
    const passed = { ...this.#inherited?.propagated, ...(given && pickHeaders(given)) };
    const headers: HeaderMap = { ...route.headers, ...passed };
    setBudget(headers, timeoutMs);
    headers[HEADER.path] = this.#parent?.path ?? dialer.config.name;
    if (this.#sessionId !== undefined) headers[HEADER.session] = encodeURIComponent(this.#sessionId.toWellFormed());

    const name = tool ?? route.provider.function_name;
    const span = this.#openSpan(name);
    if (span) writeTraceContext(headers, span, route.provider.native);
    // MCP Mesh's TypeScript tools see trace ids and passed-on headers only among their arguments.
    let hidden: JsonObject | undefined = Object.keys(passed).length > 0 ? { _mesh_headers: passed } : undefined;
    if (span?.sampled && !route.provider.native)
      hidden = { ...hidden, _trace_id: span.traceId, _parent_span: span.spanId };

    if (this.#route) this.#slot.meter.failovers++;
    this.#span = span;
    this.#route = route;
    this.#pending = dialer.place(route.provider, route.endpoint, {
      name,
      arguments: hidden ? { ...args, ...hidden } : args,
      headers,
      meta: streaming ? { [CHUNKS_ONLY_KEY]: true } : undefined,
      maxBytes: route.policy.maxResponseSize ?? dialer.config.maxBodyBytes,
      onProgress: onProgress && ((progress) => this.#report(progress)),
    });
    if (!route.local) route.endpoint.board(this);
    return this.#pending;
  }

  /** A call that no call being served has led to may begin a trace of its own. */
  #openSpan(operation: string): Span | undefined {
    if (this.#span) return this.#span.retry(operation);
    const parent = this.#order.span ?? this.#parent?.span;
    return parent || this.#parent
      ? parent?.child("attempt", operation)
      : this.#slot.dialer.tracer.open({}, "attempt", operation);
  }

  #report(progress: Progress): void {
    this.#delivered ||= this.#order.streaming === true;
    try {
      this.#order.onProgress?.(progress);
    } catch (error) {
      this.cancel(error as Error);
    }
  }

  #receive(route: Route, result: CallResult): CallResult | CallFailure {
    route.endpoint.answered();
    const missing = missingDependency(result);
    if (missing !== undefined)
      return new CallFailure("refused", `it lacks its dependency "${missing}"`, { status: 200 });
    if (this.#sessionId !== undefined) this.#slot.dialer.sessions.reached(this.#sessionId, this.#slot, route);
    return result;
  }

  /** Throws the error that ends the call, or makes ready for another try. */
  async #recover(route: Route, { kind, message, cause, details: { status } }: CallFailure): Promise<void> {
    if (this.#cancelled) throw this.#cancelled;
    const { spec, dialer } = this.#slot;
    const subject = `The call to "${spec.capability}" at ${route.provider.agent_id}`;
    if (kind === "rejected") throw new ToolError(`${subject} failed: ${message}`);

    const timedOut = cause instanceof TimeoutError;
    if (kind !== "refused" && !route.local) route.endpoint.failed(message, !timedOut && status === undefined);
    this.#tried = (this.#tried ?? new Set()).add(route.endpoint);
    this.#problems = [...(this.#problems ?? []).slice(-7), `${route.provider.agent_id}: ${message}`];

    if (status === 401 || status === 403) this.#denials++;

    const sessionId = this.#sessionId;
    if (sessionId !== undefined && kind === "lost") dialer.sessions.reached(sessionId, this.#slot, route);
    if (
      sessionId !== undefined &&
      kind === "unreached" &&
      !timedOut &&
      dialer.sessions.hasState(sessionId, this.#slot)
    ) {
      throw dialer.sessions.lose(sessionId, this.#slot, cause);
    }
    if (kind !== "lost") return;

    this.#mayHaveRun = true;
    // A timeout has used up the time that the caller allowed, so only a retry count buys more.
    if (!this.#delivered && !timedOut && this.#isIdempotent(route)) return;
    if (!this.#delivered && (await this.#retry(route))) return;
    if (timedOut) throw new TimeoutError(`${subject} ${message}.`);
    throw new OutcomeUnknownError(`${subject} may or may not have run: ${message}.`, cause);
  }

  /** Every provider has been tried. Throws, unless the call may go round again. */
  async #startOver(): Promise<void> {
    const route = this.#route;
    // A connection that broke may have been no more than that, so an idempotent call gets one more round unasked.
    const spare = route && this.#mayHaveRun && this.#isIdempotent(route) ? 1 : 0;
    if (await this.#retry(route, spare)) return;
    const { capability } = this.#slot.spec;
    const problems = this.#problems?.join("; ") ?? "it has no provider";
    if (!this.#mayHaveRun && this.#denials > 0)
      throw new AccessDeniedError(`"${capability}" refused the call: ${problems}`);
    if (!this.#mayHaveRun) throw new UnavailableError(`"${capability}" is unavailable: ${problems}.`);
    throw new OutcomeUnknownError(`The call to "${capability}" may or may not have run: ${problems}.`);
  }

  /** Takes one of the retries and waits out its pause. False if there is none, or no time for one. */
  async #retry(route: Route | undefined, spare = 0): Promise<boolean> {
    const { retryCount = spare, retryDelay = 0.1, retryBackoff = 2 } = route?.policy ?? this.#slot.spec;
    const pauseMs = backoff(this.#retries, retryDelay * 1000, MAX_RETRY_PAUSE_MS, retryBackoff);
    const deadline = this.#parent?.deadline ?? Number.POSITIVE_INFINITY;
    if (this.#retries >= retryCount || performance.now() + pauseMs >= deadline) return false;
    this.#retries++;
    // A retry prefers a provider that has not been tried, unless a session ties it to one.
    const untried = this.#slot.routes.some(({ endpoint }) => !this.#tried?.has(endpoint));
    if (!untried || this.#sessionId !== undefined) this.#tried = undefined;
    this.#pause = new Bell();
    await this.#pause.wait(pauseMs);
    return true;
  }

  /** The provider's word covers only the tool that the dependency names. */
  #isIdempotent(route: Route): boolean {
    return route.idempotent && (this.#order.tool ?? route.provider.function_name) === route.provider.function_name;
  }

  #isRepeatable(route: Route): boolean {
    return this.#isIdempotent(route) || this.#retries < (route.policy.retryCount ?? 0);
  }
}

function failureOf(outcome: CallResult | CallFailure): string | undefined {
  if (outcome instanceof CallFailure) return outcome.message;
  return outcome.isError ? textOf(outcome) : undefined;
}

function expire(pending: PendingCall, timeoutMs: number): void {
  pending.abort(new TimeoutError(`timed out after ${formatDuration(timeoutMs)}`));
}
