import { randomFillSync } from "node:crypto";
import type { RegistryClient } from "../../net/registry-client.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { HEADER } from "../../protocol/headers.js";
import {
  readTraceContext,
  SPAN_LIMITS,
  type SpanBatch,
  type SpanKind,
  type SpanRow,
  type TraceContext,
} from "../../protocol/spans.js";
import type { Logger } from "../../system/log.js";
import { sleep, within } from "../../system/waiting.js";
import { currentCall } from "../call.js";
import type { AgentConfig } from "../config.js";
import { registrySink } from "./registry-sink.js";
import { RunningSpans } from "./running-spans.js";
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
const WHO_EXPORTS = "The registry exports them, so it needs the OTEL_EXPORTER_OTLP_ variables that this agent has.";
const NOT_EXPORTED = `The registry does not say that it sends spans to a collector. ${WHO_EXPORTS}`;

/** Opens spans and sends them on in batches. A call never waits for it, and what does not fit its buffer is dropped. */
export class Tracer implements SpanRecorder {
  /** The wall-clock time at which the monotonic clock read zero. */
  epoch = performance.timeOrigin;
  dropped = 0;
  readonly sendsW3c: boolean;
  readonly takesBaggage: boolean;
  readonly running = new RunningSpans((rows) => this.#reportRunning(rows));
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
    this.sendsW3c = config.tracing.propagators.tracecontext;
    this.takesBaggage = config.tracing.propagators.baggage;
    for (const warning of config.tracing.warnings) {
      log.warn(warning);
    }
  }

  /** Continues the trace in these headers, or starts one if tracing is enabled. Otherwise there is no span. */
  open(headers: Record<string, unknown>, kind: SpanKind, operation: string): Span | undefined {
    const { enabled, sampleRate } = this.#config.tracing;
    const given = readTraceContext(headers);
    const parent = given && this.#admit(given, headers);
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
    this.running.clear();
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

  /** The first agent decides for the whole trace, so our settings apply only to a `traceparent` from outside. */
  #admit(given: TraceContext, headers: Record<string, unknown>): TraceContext | undefined {
    const { parentBased, sampleRate } = this.#config.tracing;
    const isDecided = headers[HEADER.path] !== undefined || headers["x-trace-id"] === given.traceId;
    if (isDecided) {
      return given;
    }
    if (!this.sendsW3c) {
      return undefined;
    }
    // By the id, so that two calls of one outside trace fare alike.
    return parentBased ? given : { ...given, sampled: shareOf(given.traceId) < sampleRate };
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
    this.#sink ??= this.#openSink();
    const sink = await this.#sink;
    await sink.send({ ...this.#envelope(), spans });
  }

  /** Never through Redis, whose other readers would take the spans as ended. */
  #reportRunning(running: SpanRow[]): Promise<void> {
    return registrySink(this.#registry).send({ ...this.#envelope(), spans: [], running });
  }

  #envelope(): Omit<SpanBatch, "spans"> {
    const { id, name, tracing } = this.#config;
    return { agent_id: id, agent_name: name, runtime: "typescript", resource: tracing.resource };
  }

  async #openSink(): Promise<SpanSink> {
    const { redisUrl, otelExporters } = this.#config.tracing;
    if (!redisUrl) {
      return registrySink(
        this.#registry,
        otelExporters.includes("otlp") ? () => this.#log.warn(NOT_EXPORTED) : undefined,
      );
    }
    if (otelExporters.includes("otlp")) {
      this.#log.info(`Spans go through Redis to the registry. ${WHO_EXPORTS}`);
    }
    const { redisSink } = await import("./redis-sink.js");
    return redisSink(redisUrl);
  }
}

/** A number from 0 up to 1, made of the end of a W3C trace id, which is its random part. */
function shareOf(traceId: string): number {
  return Number.parseInt(traceId.slice(-13), 16) / 2 ** 52;
}
