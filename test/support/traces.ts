import { expect } from "vitest";
import { http } from "./basics.js";

export const START = Date.UTC(2026, 0, 1);

/** A SpanRow. `at` counts milliseconds from START. */
export function row(
  trace,
  id,
  { parent = null, kind = "tool", name = id, at = 0, ms = 10, error = null, ...more } = {},
) {
  return [trace, id, parent, kind, name, START + at, ms, error, more.attributes ?? null];
}

export const batch = (agent, spans) => ({ agent_id: `${agent}-1`, agent_name: agent, runtime: "typescript", spans });

export const report = (url, agent, ...spans) => http(`${url}/trace/spans`, { body: batch(agent, spans) });

export const query = async (url, path) => (await http(`${url}/trace/${path}`)).json;

/** The trace, once it has this many spans. */
export async function traceOf(url, id, spans) {
  await expect.poll(async () => (await query(url, id)).span_count).toBe(spans);
  return query(url, id);
}

/** The value of one series, written as Prometheus prints it. */
export async function metric(url, series) {
  const lines = (await http(`${url}/metrics`)).text.split("\n");
  return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length));
}
