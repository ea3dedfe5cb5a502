import { describeTrace, drawTree, remarksOn } from "../../../protocol/trace-tree.js";
import { formatElapsed } from "../../../protocol/traces.js";
import type { Logger } from "../../../system/log.js";
import type { Trace } from "../trace.js";
import type { Exporter } from "./exporter.js";

/** Writing to the log holds up the registry, and nobody reads faster than this. */
const MAX_PER_SECOND = 100;

/** Writes each complete trace to the registry's log: as a tree, or as a line of JSON. */
export class ConsoleExporter implements Exporter {
  readonly name = "console";
  readonly unit = "traces";
  exported = 0;
  dropped = 0;
  #second = 0;
  #written = 0;

  constructor(
    readonly pretty: boolean,
    readonly log: Logger,
  ) {}

  onTrace(trace: Trace): void {
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.#second) {
      this.#second = second;
      this.#written = 0;
    }
    if (++this.#written > MAX_PER_SECOND) {
      this.dropped++;
      return;
    }
    this.exported++;
    this.log.info(this.pretty ? draw(trace) : JSON.stringify(trace));
  }

  async close(): Promise<void> {}
}

function draw(trace: Trace): string {
  const body = trace.toJSON();
  const tree = drawTree(body.spans);
  const lines = tree.map(({ span, prefix, label }) => {
    const text = `${label} (${span.agent_name}, ${formatElapsed(span.duration_ms)}) ${remarksOn(span)}`;
    return prefix + text.replace(/\s+/g, " ").trim();
  });
  return [describeTrace(body, tree), ...lines].join("\n");
}
