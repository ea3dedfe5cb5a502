import {
  roundToMicroseconds,
  SPAN_LIMITS,
  type SpanAttributes,
  type SpanKind,
  type SpanRow,
  type TraceContext,
} from "../../protocol/spans.js";

/** What a span needs of its tracer. */
export interface SpanRecorder {
  /** The wall-clock time at which the monotonic clock read zero. */
  readonly epoch: number;
  randomHex(bytes: number): string;
  record(row: SpanRow): void;
}

/** A piece of work under way, and the trace context for whatever it starts. */
export class Span implements TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly #recorder: SpanRecorder;
  readonly #kind: SpanKind;
  readonly #operation: string;
  readonly #parentId: string | null;
  readonly #began = performance.now();
  #retrying: { attempt: number; retry_of: string } | undefined;

  constructor(recorder: SpanRecorder, parent: TraceContext, kind: SpanKind, operation: string) {
    this.traceId = parent.traceId;
    this.spanId = recorder.randomHex(8);
    this.sampled = parent.sampled;
    this.#recorder = recorder;
    this.#kind = kind;
    this.#operation = operation;
    this.#parentId = parent.spanId;
  }

  child(kind: SpanKind, operation: string): Span {
    return new Span(this.#recorder, this, kind, operation);
  }

  /** The next attempt at the same work. It is a sibling of this span, and names it as the attempt before. */
  retry(operation: string): Span {
    const parent = { traceId: this.traceId, spanId: this.#parentId, sampled: this.sampled };
    const next = new Span(this.#recorder, parent, this.#kind, operation);
    next.#retrying = { attempt: (this.#retrying?.attempt ?? 1) + 1, retry_of: this.spanId };
    return next;
  }

  end(error?: string, attributes: SpanAttributes | null = null): void {
    if (!this.sampled) {
      return;
    }
    // Microseconds are enough, and shorter numbers are quicker to write and read.
    const start = roundToMicroseconds(this.#recorder.epoch + this.#began);
    const durationMs = roundToMicroseconds(performance.now() - this.#began);
    this.#recorder.record([
      this.traceId,
      this.spanId,
      this.#parentId,
      this.#kind,
      this.#operation,
      start,
      durationMs,
      error?.slice(0, SPAN_LIMITS.errorLength) ?? null,
      this.#retrying ? { ...attributes, ...this.#retrying } : attributes,
    ]);
  }
}
