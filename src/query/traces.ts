import type { HttpResponse } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { isSpanId } from "../protocol/spans.js";
import type { TraceBody, TraceList } from "../protocol/traces.js";
import { sleep } from "../system/waiting.js";
import { explainMissingSpans } from "./trace-gaps.js";
import { fromOriginal, type OriginalTrace } from "./trace-shapes.js";

export interface TraceFilter {
  failed?: boolean;
  minDurationMs?: number;
  agent?: string;
  operation?: string;
  /** Epoch milliseconds. */
  since?: number;
  limit?: number;
}

export interface RetryOptions {
  retries: number;
  retryDelayMs: number;
  onRetry(retry: number): void;
}

/** Each agent sends its spans a moment after a call ends, so a trace this fresh may have some on their way. */
const FRESH_MS = 1000;
const SETTLE_MS = 150;
const HOW_TO_FIND = "`meshctl trace` lists those that it has, and `meshctl call --trace` makes one.";

/** What a user writes in place of an id for the latest trace. */
export const LATEST = "last";

/** The trace with this id, or the only one whose id starts with it. */
export async function findTrace(registry: RegistryClient, id: string, retryOptions: RetryOptions): Promise<TraceBody> {
  if (!isSpanId(id)) {
    throw new MeshError(`"${id}" is not a trace id.`, { code: "NOT_FOUND", hint: HOW_TO_FIND });
  }
  let trace = await lookUp(registry, id);
  for (let retry = 1; !trace && retry <= retryOptions.retries; retry++) {
    const deadline = performance.now() + retryOptions.retryDelayMs;
    let announced = false;
    do {
      await sleep(Math.min(SETTLE_MS, retryOptions.retryDelayMs));
      trace = await lookUp(registry, id);
      if (!trace && !announced) {
        retryOptions.onRetry(retry);
      }
      announced = true;
    } while (!trace && performance.now() < deadline);
  }
  if (!trace) {
    throw await notFound(registry, `The registry has no trace ${id}.`);
  }
  return settled(registry, trace);
}

/** The trace that began last among those that pass the filter. */
export async function findLatestTrace(registry: RegistryClient, filter: TraceFilter): Promise<TraceBody> {
  // The spans of a call that has only just ended may not have come, and an older trace would be taken for it.
  await sleep(SETTLE_MS);
  const { traces } = await listTraces(registry, { ...filter, limit: 1 });
  if (!traces[0]) {
    const isFiltered = Object.values(filter).some((value) => value !== undefined);
    throw await notFound(registry, `The registry has no ${isFiltered ? "such trace" : "traces"}.`);
  }
  return settled(registry, traces[0]);
}

async function settled(registry: RegistryClient, trace: TraceBody): Promise<TraceBody> {
  if (Date.now() - Date.parse(trace.end_time) > FRESH_MS) {
    return trace;
  }
  await sleep(SETTLE_MS);
  return (await lookUp(registry, trace.trace_id)) ?? trace;
}

export async function listTraces(registry: RegistryClient, filter: TraceFilter): Promise<TraceList> {
  const query = Object.entries({
    success: filter.failed ? false : undefined,
    min_duration_ms: filter.minDurationMs,
    agent_name: filter.agent,
    operation: filter.operation,
    start_time: filter.since === undefined ? undefined : new Date(filter.since).toISOString(),
    limit: filter.limit,
  }).flatMap(([name, value]): [string, string][] => (value === undefined ? [] : [[name, String(value)]]));
  const response = await registry.send("GET", `/trace/search?${new URLSearchParams(query)}`);
  const list = response.status === 404 ? undefined : read<TraceList>(registry, response);
  if (list && Array.isArray(list.traces)) {
    return list;
  }
  throw new MeshError(`The registry at ${registry.url} cannot list traces.`, {
    code: "UNSUPPORTED",
    hint: "MCP Mesh's registry finds a trace only by its whole id: `meshctl trace ID`.",
  });
}

async function lookUp(registry: RegistryClient, id: string): Promise<TraceBody | undefined> {
  const response = await registry.send("GET", `/trace/${id}`);
  if (response.status === 404) {
    return undefined;
  }
  const refusal = response.status === 409 && tryParseJson(response.text);
  if (isObject(refusal) && Array.isArray(refusal.matches)) {
    const message = [`${refusal.error} The latest are:`, ...refusal.matches].join("\n  ");
    throw new MeshError(message, { code: "AMBIGUOUS", hint: "Give more of the id." });
  }
  const body = read<TraceBody | OriginalTrace | { reason?: string }>(registry, response);
  if ("trace_id" in body) {
    return body;
  }
  if ("TraceID" in body) {
    return fromOriginal(body);
  }
  throw await notFound(registry, `The registry has no trace ${id}${body.reason ? `: ${body.reason}` : ""}.`);
}

function read<T>(registry: RegistryClient, response: HttpResponse): T {
  const refusal = response.status === 403 && tryParseJson(response.text);
  if (isObject(refusal)) {
    throw new MeshError(`The registry refused: ${refusal.error}`, { code: "ACCESS_DENIED" });
  }
  return registry.read<T>(response);
}

async function notFound(registry: RegistryClient, message: string): Promise<MeshError> {
  const hints = [HOW_TO_FIND, await explainMissingSpans(registry)];
  return new MeshError(message, { code: "NOT_FOUND", hint: hints.filter(Boolean).join("\n") });
}
