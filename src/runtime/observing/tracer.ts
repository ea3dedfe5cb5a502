import { randomFillSync } from "node:crypto";
import type { RegistryClient } from "../../net/registry-client.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { readTraceContext, SPAN_LIMITS, type SpanKind, type SpanRow } from "../../protocol/spans.js";
import type { Logger } from "../../system/log.js";
import { sleep, within } from "../../system/waiting.js";
import { currentCall } from "../call.js";
import type { AgentConfig } from "../config.js";
import { registrySink } from "./registry-sink.js";
import { Span, type SpanRecorder } from "./span.js";
import { SPANS_REFUSED, type SpanSink } from "./span-sink.js";

/** Short enough that `meshctl trace` finds a call that has only just ended. */
const FLUSH_MS = 25;
/** While spans keep coming, fewer and larger batches cost both ends less. */
const BUSY_FLUSH_MS = 100;
const RETRY_MS = 1000;
const MAX_BUFFERED = 10_000;
const RANDOM_POOL_BYTES = 4096;
const MAX_CLOCK_DRIFT_MS = 5;

/** Opens spans and sends them on in batches. A call never waits for it, and what does not fit its buffer is dropped. */
export class Tracer implements SpanRecorder {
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

  /** Continues the trace in these headers, or starts one if tracing is enabled. Otherwise there is no span. */
  open(headers: Record<string, unknown>, kind: SpanKind, operation: string): Span | undefined {
    const { enabled, sampleRate } = this.#config.tracing;
    const parent = readTraceContext(headers);
    if (parent) {
      return new Span(this, parent, kind, operation);
    }
    if (!enabled) {
      return undefined;
    }
    const newTrace = { traceId: this.randomHex(16), spanId: null, sampled: Math.random() < sampleRate };
    return new Span(this, newTrace, kind, operation);
  }

  record(row: SpanRow): void {
    if (this.#closed) {
      return;
    }
    if (this.#buffer.length >= MAX_BUFFERED) {
      this.dropped++;
    } else {
      this.#buffer.push(row);
    }
    // Outside the call's async context, which this loop would otherwise keep alive.
    this.#flushing ??= currentCall.exit(() => this.#flush());
  }

  /** Sends what is left, for as long as `timeoutMs` allows. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing.abort();
    if (this.#flushing) {
      await within(timeoutMs, this.#flushing);
    }
    this.#closed = true;
    const sink = await this.#sink?.catch(() => undefined);
    sink?.close();
  }

  /** Ids come from a pool, because asking the system for each one would cost more than the rest of a span. */
  randomHex(bytes: number): string {
    if (this.#used + 2 * bytes > this.#random.length) {
      this.#random = randomFillSync(Buffer.allocUnsafe(RANDOM_POOL_BYTES)).toString("hex");
      this.#used = 0;
    }
    this.#used += 2 * bytes;
    return this.#random.slice(this.#used - 2 * bytes, this.#used);
  }

  async #flush(): Promise<void> {
    const { signal } = this.#closing;
    for (let lingerMs = FLUSH_MS; this.#buffer.length > 0; lingerMs = BUSY_FLUSH_MS) {
      if (this.#buffer.length < SPAN_LIMITS.batchSpans) {
        await sleep(lingerMs, signal);
      }
      // The wall clock drifts from the monotonic one when a machine sleeps or has its time set.
      const epoch = Date.now() - performance.now();
      if (Math.abs(epoch - this.epoch) > MAX_CLOCK_DRIFT_MS) {
        this.epoch = epoch;
      }
      const spans = this.#buffer.slice(0, SPAN_LIMITS.batchSpans);
      try {
        await this.#send(spans);
        this.#buffer.splice(0, spans.length);
        this.#failing = false;
      } catch (error) {
        this.#log[this.#failing ? "debug" : "warn"](`Spans cannot be sent: ${messageOf(error)}`);
        this.#failing = true;
        // A batch that is not dropped here is sent again. That is safe, because the registry knows a span by its id.
        if (signal.aborted) {
          this.dropped += this.#buffer.splice(0).length;
        } else if (codeOf(error) === SPANS_REFUSED) {
          this.dropped += this.#buffer.splice(0, spans.length).length;
        }
        await sleep(RETRY_MS, signal);
      }
    }
    this.#flushing = undefined;
  }

  async #send(spans: SpanRow[]): Promise<void> {
    const { id, name } = this.#config;
    this.#sink ??= this.#openSink();
    const sink = await this.#sink;
    await sink.send({ agent_id: id, agent_name: name, runtime: "typescript", spans });
  }

  async #openSink(): Promise<SpanSink> {
    const { redisUrl } = this.#config.tracing;
    if (!redisUrl) {
      return registrySink(this.#registry);
    }
    const { redisSink } = await import("./redis-sink.js");
    return redisSink(redisUrl);
  }
}
