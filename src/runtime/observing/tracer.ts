import { randomFillSync } from "node:crypto";
import type { RegistryClient } from "../../net/registry-client.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import {
  readTraceContext,
  roundToMicroseconds,
  SPAN_LIMITS,
  type SpanAttributes,
  type SpanKind,
  type SpanRow,
  type TraceContext,
} from "../../protocol/spans.js";
import type { Logger } from "../../system/log.js";
import { sleep, within } from "../../system/waiting.js";
import type { AgentConfig } from "../config.js";
import { currentCall } from "../context.js";
import { openSpanSink, SPANS_REFUSED, type SpanSink } from "./span-sink.js";

/** Short enough that `meshctl trace` finds a call that has only just ended. */
const FLUSH_MS = 25;
/** While spans keep coming, fewer and larger batches cost both ends less. */
const BUSY_FLUSH_MS = 100;
const RETRY_MS = 1000;
const MAX_BUFFERED = 10_000;

/** A piece of work under way, and the context for whatever it starts. */
export class Span implements TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly #parentId: string | null;
  readonly #began = performance.now();
  #retrying: { attempt: number; retry_of: string } | undefined;

  constructor(
    readonly tracer: Tracer,
    parent: TraceContext,
    readonly kind: SpanKind,
    readonly operation: string,
  ) {
    this.traceId = parent.traceId;
    this.sampled = parent.sampled;
    this.spanId = tracer.randomHex(8);
    this.#parentId = parent.spanId;
  }

  child(kind: SpanKind, operation: string): Span {
    return new Span(this.tracer, this, kind, operation);
  }

  /** The next try of the same work. It has this one's parent, and names this one as the try that it follows. */
  retry(operation: string): Span {
    const parent = { traceId: this.traceId, spanId: this.#parentId, sampled: this.sampled };
    const next = new Span(this.tracer, parent, this.kind, operation);
    next.#retrying = { attempt: (this.#retrying?.attempt ?? 1) + 1, retry_of: this.spanId };
    return next;
  }

  end(error?: string, attributes: SpanAttributes | null = null): void {
    if (!this.sampled) return;
    const duration = performance.now() - this.#began;
    // Microseconds are enough, and shorter numbers are quicker to write and read.
    const [start, durationMs] = [roundToMicroseconds(this.tracer.epoch + this.#began), roundToMicroseconds(duration)];
    const failure = error?.slice(0, SPAN_LIMITS.errorLength) ?? null;
    this.tracer.record([
      this.traceId,
      this.spanId,
      this.#parentId,
      this.kind,
      this.operation,
      start,
      durationMs,
      failure,
      this.#retrying ? { ...attributes, ...this.#retrying } : attributes,
    ]);
  }
}

/** Opens spans and sends them on in batches. A call never waits for it, and what does not fit its buffer is dropped. */
export class Tracer {
  /** The wall-clock time at which the monotonic clock read zero. */
  epoch = performance.timeOrigin;
  dropped = 0;
  readonly #config: AgentConfig;
  readonly #registry: RegistryClient;
  readonly #log: Logger;
  readonly #closing = new AbortController();
  readonly #buffer: SpanRow[] = [];
  #sink: Promise<SpanSink> | undefined;
  #flushing: Promise<void> | undefined;
  #failing = false;
  #closed = false;
  #random = "";
  #used = 0;

  constructor(config: AgentConfig, registry: RegistryClient, log: Logger) {
    this.#config = config;
    this.#registry = registry;
    this.#log = log;
  }

  /** The span of work that a request with these headers asks for. Undefined if nobody is tracing, which costs nothing. */
  open(headers: Record<string, unknown>, kind: SpanKind, operation: string): Span | undefined {
    const { enabled, sampleRate } = this.#config.tracing;
    const parent =
      readTraceContext(headers) ??
      (enabled && { traceId: this.randomHex(16), spanId: null, sampled: Math.random() < sampleRate });
    return parent ? new Span(this, parent, kind, operation) : undefined;
  }

  record(row: SpanRow): void {
    if (this.#closed) return;
    if (this.#buffer.length >= MAX_BUFFERED) this.dropped++;
    else this.#buffer.push(row);
    // Out of the call's context, which this loop would otherwise keep alive.
    this.#flushing ??= currentCall.exit(() => this.#flush());
  }

  /** Sends what is left, for as long as `timeoutMs` allows. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing.abort();
    if (this.#flushing) await within(timeoutMs, this.#flushing);
    this.#closed = true;
    (await this.#sink?.catch(() => {}))?.close();
  }

  /** Ids come from a pool, because asking the system for each one would cost more than the rest of a span. */
  randomHex(bytes: number): string {
    if (this.#used + 2 * bytes > this.#random.length)
      [this.#random, this.#used] = [randomFillSync(Buffer.allocUnsafe(4096)).toString("hex"), 0];
    this.#used += 2 * bytes;
    return this.#random.slice(this.#used - 2 * bytes, this.#used);
  }

  async #flush(): Promise<void> {
    const { signal } = this.#closing;
    for (let lingerMs = FLUSH_MS; this.#buffer.length > 0; lingerMs = BUSY_FLUSH_MS) {
      if (this.#buffer.length < SPAN_LIMITS.batchSpans) await sleep(lingerMs, signal);
      // The two clocks part when a machine sleeps or has its time set.
      if (Math.abs(Date.now() - performance.now() - this.epoch) > 5) this.epoch = Date.now() - performance.now();
      const spans = this.#buffer.slice(0, SPAN_LIMITS.batchSpans);
      try {
        await this.#send(spans);
        this.#buffer.splice(0, spans.length);
        this.#failing = false;
      } catch (error) {
        this.#log[this.#failing ? "debug" : "warn"](`Spans cannot be sent: ${messageOf(error)}`);
        this.#failing = true;
        // Otherwise the batch is sent again, which is safe because the registry knows a span by its id.
        if (signal.aborted) this.dropped += this.#buffer.splice(0).length;
        else if (codeOf(error) === SPANS_REFUSED) this.dropped += this.#buffer.splice(0, spans.length).length;
        await sleep(RETRY_MS, signal);
      }
    }
    this.#flushing = undefined;
  }

  async #send(spans: SpanRow[]): Promise<void> {
    const { id: agent_id, name: agent_name, tracing } = this.#config;
    this.#sink ??= openSpanSink(tracing, this.#registry);
    await (await this.#sink).send({ agent_id, agent_name, runtime: "typescript", spans });
  }
}
