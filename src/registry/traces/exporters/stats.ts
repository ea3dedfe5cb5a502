import type { Logger } from "../../../system/log.js";
import { TraceTotals } from "../stats.js";
import type { Trace } from "../trace.js";
import type { Exporter } from "./exporter.js";

const REPORT_MS = 60_000;

/** Writes a summary of each minute's traces to the registry's log. */
export class StatsExporter implements Exporter {
  readonly name = "stats";
  readonly unit = "traces";
  readonly dropped = 0;
  exported = 0;
  readonly #timer = setInterval(() => this.#report(), REPORT_MS).unref();
  #totals = new TraceTotals();

  constructor(readonly log: Logger) {}

  onTrace(trace: Trace): void {
    if (trace.completions > 1) {
      return;
    }
    this.#totals.add(trace);
    this.exported++;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#report();
  }

  #report(): void {
    if (this.#totals.traces > 0) {
      this.log.info(`Trace statistics: ${JSON.stringify(this.#totals)}`);
    }
    this.#totals = new TraceTotals();
  }
}
