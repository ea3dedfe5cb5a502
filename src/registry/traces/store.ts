import type { TracesConfig } from "./config.js";
import type { StoredSpan } from "./span.js";
import { Trace } from "./trace.js";

type Bounds = Pick<TracesConfig, "maxTraces" | "maxBytes" | "retentionMs" | "quietMs" | "timeoutMs">;

export interface TraceListener {
  /** A span is new and has ended. */
  onSpan(span: StoredSpan): void;
  /** A trace is complete, or is evicted before it is. */
  onTrace(trace: Trace): void;
}

/** Dropping a tenth at once costs less than finding the oldest trace for each new one. */
const KEPT_WHEN_FULL = 0.9;

/** Correlates spans into traces, and keeps the latest in memory. Times are on the monotonic clock. */
export class TraceStore {
  /** In the order in which they were first heard of. */
  readonly traces = new Map<string, Trace>();
  /** Spans, by what became of them. */
  readonly received = { accepted: 0, duplicate: 0, overflow: 0, invalid: 0 };
  spanCount = 0;
  bytes = 0;
  completed = 0;
  evicted = 0;
  readonly #bounds: Bounds;
  readonly #listener: TraceListener;

  constructor(bounds: Bounds, listener: TraceListener) {
    this.#bounds = bounds;
    this.#listener = listener;
  }

  /** A span that is not our `own` came from another replica, which has exported it. */
  add(span: StoredSpan, now: number, own = true): void {
    const trace = this.traces.get(span.traceId) ?? this.#open(span.traceId, now);
    const { bytes } = trace;
    const { size } = trace.spans;
    const hadEnded = trace.spans.get(span.id)?.half === "end";
    const outcome = trace.add(span);
    this.received[outcome]++;
    if (outcome === "duplicate") {
      return;
    }
    trace.own ||= own;
    // A span that does not fit its trace is still worth exporting.
    if (own && span.half !== "start" && !hadEnded) {
      this.#listener.onSpan(trace.spans.get(span.id) ?? span);
    }
    if (outcome === "overflow") {
      return;
    }

    trace.updatedAt = now;
    trace.complete = false;
    this.bytes += trace.bytes - bytes;
    this.spanCount += trace.spans.size - size;
    if (this.traces.size > this.#bounds.maxTraces || this.bytes > this.#bounds.maxBytes) {
      this.#makeRoom();
    }
  }

  /** The trace with this id, or else those whose id starts with it. */
  match(id: string): Trace[] {
    const exact = this.traces.get(id);
    return exact ? [exact] : [...this.traces.values()].filter((trace) => trace.id.startsWith(id));
  }

  /** Completes the traces that have gone quiet, and forgets the old. */
  sweep(now: number): void {
    const { retentionMs, quietMs, timeoutMs } = this.#bounds;
    for (const trace of this.traces.values()) {
      const silence = now - trace.updatedAt;
      if (now - trace.createdAt >= retentionMs) {
        this.#remove(trace);
      } else if (trace.complete || silence < quietMs) {
      } else if (silence >= timeoutMs || !trace.hasGaps) {
        this.#complete(trace);
      }
    }
  }

  completeAll(): void {
    for (const trace of this.traces.values()) {
      this.#complete(trace);
    }
  }

  #open(id: string, now: number): Trace {
    const trace = new Trace(id, now);
    this.traces.set(id, trace);
    this.bytes += trace.bytes;
    return trace;
  }

  #makeRoom(): void {
    const { maxTraces, maxBytes } = this.#bounds;
    for (const trace of this.traces.values()) {
      if (this.traces.size <= Math.ceil(maxTraces * KEPT_WHEN_FULL) && this.bytes <= maxBytes * KEPT_WHEN_FULL) {
        return;
      }
      this.#remove(trace);
      this.evicted++;
    }
  }

  #remove(trace: Trace): void {
    this.#complete(trace);
    this.traces.delete(trace.id);
    this.bytes -= trace.bytes;
    this.spanCount -= trace.spans.size;
  }

  #complete(trace: Trace): void {
    if (trace.complete) {
      return;
    }
    trace.abandon();
    trace.complete = true;
    if (trace.completions++ === 0) {
      this.completed++;
    }
    if (trace.own) {
      this.#listener.onTrace(trace);
    }
  }
}
