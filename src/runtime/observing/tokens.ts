import { formatMetric, type Labels, type Sample } from "../../system/metrics.js";
import type { Host } from "../host.js";

type Tokens = Record<"input" | "output" | "cached" | "reasoning", number>;

/** Callers choose their names and their models, so beyond this many series those two labels become "other". */
const MAX_SERIES = 1000;
const MAX_LABEL_LENGTH = 256;

/** The tokens that one agent's models have used. */
class TokenMeter {
  readonly #tokens = new Map<string, [Labels, Tokens]>();
  readonly #refusals = new Map<string, [Labels, { count: number }]>();

  countTokens(labels: Labels, used: Tokens): void {
    const total = seriesIn(this.#tokens, labels, { input: 0, output: 0, cached: 0, reasoning: 0 });
    for (const kind of Object.keys(total) as (keyof Tokens)[]) {
      total[kind] += used[kind];
    }
  }

  countRefusal(labels: Labels): void {
    seriesIn(this.#refusals, labels, { count: 0 }).count++;
  }

  format(): string {
    const samples = (kind: keyof Tokens, more?: Labels): Sample[] =>
      [...this.#tokens.values()].map(([labels, total]) => [{ ...labels, ...more }, total[kind]]);
    const byType = [...samples("input", { type: "input" }), ...samples("output", { type: "output" })];
    const refusals = [...this.#refusals.values()].map(([labels, { count }]): Sample => [labels, count]);
    return [
      formatMetric("counter", "mesh_llm_tokens_total", "Tokens that models read and wrote.", byType),
      formatMetric("counter", "mesh_llm_cached_tokens_total", "Input tokens read from a cache.", samples("cached")),
      formatMetric("counter", "mesh_llm_reasoning_tokens_total", "Output tokens of reasoning.", samples("reasoning")),
      formatMetric("counter", "mesh_llm_budget_refusals_total", "Turns refused for a used-up budget.", refusals),
    ].join("");
  }
}

function seriesIn<Value>(series: Map<string, [Labels, Value]>, given: Labels, initial: Value): Value {
  let labels = Object.fromEntries(Object.entries(given).map(([name, text]) => [name, text.slice(0, MAX_LABEL_LENGTH)]));
  if (series.size >= MAX_SERIES && !series.has(JSON.stringify(labels))) {
    labels = { ...labels, caller: "other", ...("model" in labels && { model: "other" }) };
  }
  const key = JSON.stringify(labels);
  const entry = series.get(key) ?? [labels, initial];
  series.set(key, entry);
  return entry[1];
}

const meters = new WeakMap<Host, TokenMeter>();

/** An agent has one for all its tools, since a metric may appear only once on a page. */
export function tokenMeterOf(host: Host): TokenMeter {
  const known = meters.get(host);
  if (known) {
    return known;
  }
  const meter = new TokenMeter();
  meters.set(host, meter);
  host.addMetrics(() => meter.format());
  return meter;
}
