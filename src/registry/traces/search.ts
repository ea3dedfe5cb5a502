import * as z from "zod";
import { describeIssues } from "../../protocol/issues.js";
import type { TraceList } from "../../protocol/traces.js";
import type { Trace } from "./trace.js";

const DEFAULT_LIMIT = 20;
const MAX_LIMIT = 100;

const whole = z.string().regex(/^\d+$/, "expected a whole number").transform(Number);
const milliseconds = z
  .string()
  .regex(/^\d+(\.\d+)?$/, "expected a number of milliseconds")
  .transform(Number);
const moment = z
  .string()
  // The plus of an offset becomes a space unless the client escapes it.
  .transform((text) => text.replace(/ (?=\d\d:\d\d$)/, "+"))
  .pipe(z.iso.datetime({ offset: true, error: "expected a time such as 2026-01-31T09:00:00Z" }))
  .transform(Date.parse);

const searchSchema = z
  .strictObject({
    parent_span_id: z.string(),
    agent_name: z.string(),
    operation: z.string().toLowerCase(),
    success: z.stringbool({ error: "expected true or false" }),
    start_time: moment,
    end_time: moment,
    min_duration_ms: milliseconds,
    max_duration_ms: milliseconds,
    limit: whole,
    offset: whole,
  })
  .partial();

export const SEARCH_PARAMETERS = Object.keys(searchSchema.shape);

type Search = z.output<typeof searchSchema>;

/** A page of the traces that match all query parameters, or what is wrong with those. An empty one counts as unset. */
export function searchTraces(traces: Iterable<Trace>, query: Record<string, string>): TraceList | { problem: string } {
  const given = Object.entries(query).filter(([, value]) => value !== "");
  const { data: search, error } = searchSchema.safeParse(Object.fromEntries(given));
  if (!search) {
    return { problem: `Invalid query: ${describeIssues(error.issues)}.` };
  }

  // An agent whose clock is ahead must not keep its traces at the top.
  const epoch = Date.now() - performance.now();
  const began = ({ start, createdAt }: Trace): number => Math.min(start, epoch + createdAt);
  const matches = [...traces].filter((trace) => isMatch(trace, search)).sort((a, b) => began(b) - began(a));
  const { offset = 0, limit = DEFAULT_LIMIT } = search;
  const page = matches.slice(offset, offset + Math.min(limit, MAX_LIMIT));
  return { traces: page.map((trace) => trace.toJSON()), count: page.length, total: matches.length };
}

function isMatch(trace: Trace, search: Search): boolean {
  const { parent_span_id, agent_name, operation, success } = search;
  const { start_time = 0, end_time = Infinity, min_duration_ms = 0, max_duration_ms = Infinity } = search;
  return (
    trace.start >= start_time &&
    trace.end <= end_time &&
    trace.durationMs >= min_duration_ms &&
    trace.durationMs <= max_duration_ms &&
    (success === undefined || trace.success === success) &&
    (!parent_span_id || trace.some(({ parentId }) => parentId === parent_span_id)) &&
    (!agent_name || trace.some(({ agent }) => agent.name === agent_name || agent.id === agent_name)) &&
    (!operation || trace.some((span) => span.operation.toLowerCase().includes(operation)))
  );
}
