import { formatDuration } from "../../protocol/durations.js";
import type { TraceStatus } from "../../protocol/traces.js";
import type { Logger } from "../../system/log.js";
import type { TracesConfig } from "./config.js";
import type { Exporter } from "./exporters/exporter.js";
import type { RedisConsumer } from "./redis-consumer.js";
import { checkRow, type Reporter, type StoredSpan } from "./span.js";
import { TraceStore } from "./store.js";

const SWEEP_MS = 1000;

/** The registry's side of tracing: spans come in by HTTP or Redis, become traces, and go out to the exporters. */
export class Tracing {
  readonly store: TraceStore;
  exporters: Exporter[] = [];
  #consumer: RedisConsumer | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    readonly config: TracesConfig,
    readonly log: Logger,
    readonly share?: (spans: StoredSpan[]) => void,
  ) {
    this.store = new TraceStore(config, {
      onSpan: (span) => {
        for (const exporter of this.exporters) {
          exporter.onSpan?.(span);
        }
      },
      onTrace: (trace) => {
        for (const exporter of this.exporters) {
          exporter.onTrace?.(trace);
        }
      },
    });
  }

  /** It does not wait for Redis or a collector, which may come up later than the registry. */
  async start(): Promise<void> {
    const { config, log, store } = this;
    for (const warning of config.warnings) {
      log.warn(warning);
    }
    if (config.otlp) {
      log.info(`Spans are exported to ${new URL(config.otlp.url).origin} as OTLP over ${config.otlp.protocol}`);
    }
    if (config.resource?.["service.name"] !== undefined) {
      log.info("The registry has no spans of its own, so OTEL_SERVICE_NAME names only the agents that have it too");
    }
    if (config.exporter !== "none") {
      this.exporters = (await import("./exporters/index.js")).openExporters(config, log);
    }
    if (config.redisUrl) {
      const { RedisConsumer } = await import("./redis-consumer.js");
      this.#consumer = new RedisConsumer(config.redisUrl, this);
    }
    this.#sweeper = setInterval(() => store.sweep(performance.now()), Math.min(SWEEP_MS, config.quietMs));
  }

  async stop(): Promise<void> {
    clearInterval(this.#sweeper);
    await this.#consumer?.stop();
    this.store.completeAll();
    await Promise.all(this.exporters.map((exporter) => exporter.close()));
  }

  /** Takes in rows that have yet to be checked, and gives what was wrong with each that it turned down. */
  ingest(agent: Reporter, rows: readonly unknown[], half?: StoredSpan["half"]): string[] {
    const now = performance.now();
    const problems: string[] = [];
    const spans: StoredSpan[] = [];
    for (const row of rows) {
      const span = checkRow(row, agent, half);
      if (typeof span === "string") {
        problems.push(span);
      } else {
        spans.push(span);
      }
    }
    const shared = this.share && spans.map((span) => this.#forReplicas(span));
    for (const span of spans) {
      this.store.add(span, now);
    }
    this.share?.(shared ?? []);
    this.store.received.invalid += problems.length;
    if (problems.length > 0) {
      this.log.debug(`Spans of ${agent.id} were turned down: ${problems[0]}`);
    }
    return problems;
  }

  /** A replica of 0.1.0 lets only an end event close a span whose start it has. */
  #forReplicas(span: StoredSpan): StoredSpan {
    const known = this.store.traces.get(span.traceId)?.spans.get(span.id);
    return known?.half === "start" && !span.half ? { ...span, half: "end" } : span;
  }

  /** The answer to `GET /trace/status`. */
  status(): TraceStatus {
    const { config, store, exporters } = this;
    const active = [...store.traces.values()].filter(({ complete }) => !complete);
    const now = performance.now();
    return {
      enabled: config.enabled,
      consumer: this.#consumer?.status() ?? { status: "disabled" },
      correlator: {
        active_traces: active.length,
        stored_traces: store.traces.size,
        total_spans: store.spanCount,
        oldest_trace_age: formatDuration(now - (active[0]?.createdAt ?? now)),
        stored_bytes: store.bytes,
        evicted_traces: store.evicted,
        received_spans: store.received,
      },
      exporter: {
        type: config.exporter,
        exported_traces: exporters.length > 0 ? store.completed : 0,
        outputs: exporters.map(({ name, unit, exported, dropped }) => ({ name, unit, exported, dropped })),
      },
    };
  }
}
