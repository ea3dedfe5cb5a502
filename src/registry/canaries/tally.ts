import type { CanarySide } from "../../protocol/canary.js";

/** Counters of the calls that agents have served, by name. A bucket of the histogram goes by its upper end. */
export type Tally = ReadonlyMap<string, number>;

const SAMPLE = /^mesh_tool_(calls_total|errors_total|duration_seconds_sum|duration_seconds_bucket)\{.*\} (\S+)$/gm;
const BUCKET = /,le="([\d.]+)"\} \S+$/;

/** Adds up all the tools in an agent's `/metrics`. */
export function readTally(metrics: string): Tally {
  const tally = new Map<string, number>();
  for (const [line, metric = "", value] of metrics.matchAll(SAMPLE)) {
    const name = metric.endsWith("_bucket") ? BUCKET.exec(line)?.[1] : metric;
    if (name !== undefined && Number.isFinite(Number(value))) {
      tally.set(name, (tally.get(name) ?? 0) + Number(value));
    }
  }
  return tally;
}

/** What has been added since `earlier`. A tool that was removed takes its counts along, so none may go below zero. */
export function since(earlier: Tally | undefined, now: Tally): Tally {
  return new Map([...now].map(([name, count]) => [name, Math.max(0, count - (earlier?.get(name) ?? 0))]));
}

export function summarise(tallies: readonly Tally[]): Pick<CanarySide, "calls" | "errors" | "mean_ms" | "p99_ms"> {
  const total = (name: string): number => tallies.reduce((sum, tally) => sum + (tally.get(name) ?? 0), 0);
  const calls = total("calls_total");
  const errors = total("errors_total");
  if (calls === 0) {
    return { calls, errors };
  }
  const bounds = [...new Set(tallies.flatMap((tally) => [...tally.keys()]))].map(Number).filter(Number.isFinite);
  const p99 = bounds.sort((a, b) => a - b).find((bound) => total(String(bound)) >= 0.99 * calls);
  return { calls, errors, mean_ms: (1000 * total("duration_seconds_sum")) / calls, p99_ms: p99 && 1000 * p99 };
}
