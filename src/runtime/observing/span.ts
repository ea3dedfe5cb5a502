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
  /** Whether calls carry W3C's `traceparent`. */
  readonly sendsW3c: boolean;
  readonly running: { add(span: Span): void; delete(span: Span): void };
  randomHex(bytes: number): string;
  record(row: SpanRow): void;
}

/** A piece of work under way, and the trace context for whatever it starts. */
export class Span implements TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly state: string | undefined;
  /** On the monotonic clock. */
  readonly began = performance.now();
  ended = false;
  readonly #recorder: SpanRecorder;
  readonly #kind: SpanKind;
  readonly #operation: string;
  readonly #context: TraceContext;
  #attributes: SpanAttributes | null = null;

  constructor(recorder: SpanRecorder, parent: TraceContext, kind: SpanKind, operation: string) {
    this.traceId = parent.traceId;
    this.spanId = recorder.randomHex(8);
    this.sampled = parent.sampled;
    this.state = parent.state;
    this.#recorder = recorder;
    this.#kind = kind;
    this.#operation = operation;
    this.#context = parent;
  }

  /** Undefined if it has none in this agent. */
  get parent(): Span | undefined {
    return this.#context instanceof Span ? this.#context : undefined;
  }

  get sendsW3c(): boolean {
    return this.#recorder.sendsW3c;
  }

  child(kind: SpanKind, operation: string): Span {
    return new Span(this.#recorder, this, kind, operation);
  }

  /** The next attempt at the same work. It is a sibling of this span, and names it as the attempt before. */
  retry(operation: string): Span {
    const next = new Span(this.#recorder, this.#context, this.#kind, operation);
    next.set({ attempt: Number(this.#attributes?.attempt ?? 1) + 1, retry_of: this.spanId });
    return next;
  }

  set(attributes: SpanAttributes): void {
    this.#attributes = this.#attributes ? { ...this.#attributes, ...attributes } : attributes;
  }

  /** Has the span shown in its trace if it runs for long. Only for one that is sure to be ended. */
  showWhileRunning(): void {
    if (this.sampled) {
      this.#recorder.running.add(this);
    }
  }

  end(error?: string, attributes?: SpanAttributes): void {
    if (!this.sampled) {
      return;
    }
    if (attributes) {
      this.set(attributes);
    }
    this.ended = true;
    this.#recorder.running.delete(this);
    this.#recorder.record(this.toRow(error));
  }

  /** With its duration until now. */
  toRow(error?: string): SpanRow {
    return [
      this.traceId,
      this.spanId,
      this.#context.spanId,
      this.#kind,
      this.#operation,
      // Microseconds are enough, and shorter numbers are quicker to write and read.
      roundToMicroseconds(this.#recorder.epoch + this.began),
      roundToMicroseconds(performance.now() - this.began),
      error?.slice(0, SPAN_LIMITS.errorLength) ?? null,
      this.#attributes,
    ];
  }
}
