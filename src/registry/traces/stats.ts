import type { TraceStats } from "../../protocol/traces.js";
import type { Trace } from "./trace.js";

const TOP_OPERATIONS = 10;
/** Of agents, and of operations. Further names go uncounted. */
const MAX_NAMES = 10_000;

/** Sums over traces. */
export class TraceTotals {
  traces = 0;
  #failed = 0;
  #durationMs = 0;
  #spans = 0;
  readonly #agents = new Set<string>();
  readonly #operations = new Map<string, number>();

  add(trace: Trace): void {
    this.traces++;
    if (!trace.success) {
      this.#failed++;
    }
    this.#durationMs += trace.durationMs;
    this.#spans += trace.spans.size;
    for (const { agent, kind, operation } of trace.spans.values()) {
      if (this.#agents.size < MAX_NAMES) {
        this.#agents.add(agent.name);
      }
      // An attempt has the name of the tool that it calls, which would then count twice.
      if (kind === "attempt") {
        continue;
      }
      const count = this.#operations.get(operation) ?? 0;
      if (count > 0 || this.#operations.size < MAX_NAMES) {
        this.#operations.set(operation, count + 1);
      }
    }
  }

  toJSON(): TraceStats {
    const mean = (sum: number): number => Math.round((100 * sum) / (this.traces || 1)) / 100;
    const top = [...this.#operations].sort(([, a], [, b]) => b - a).slice(0, TOP_OPERATIONS);
    return {
      total_traces: this.traces,
      success_traces: this.traces - this.#failed,
      failed_traces: this.#failed,
      success_rate: mean(100 * (this.traces - this.#failed)),
      avg_duration_ms: mean(this.#durationMs),
      avg_spans_per_trace: mean(this.#spans),
      agents_involved: [...this.#agents].sort(),
      top_operations: top.map(([operation, count]) => ({ operation, count })),
    };
  }
}
