import * as z from "zod";
import { timestamp } from "./common.js";

const kind = z.enum(["tool", "attempt", "step"]);
const attributes = z.record(z.string(), z.union([z.string(), z.number(), z.boolean()]).optional());

const spanRow = z
  .tuple([
    z.string(),
    z.string(),
    z.string().nullable(),
    kind,
    z.string(),
    z.number(),
    z.number(),
    z.string().nullable(),
    attributes.nullable(),
  ])
  .describe("Trace id, span id, parent's id, kind, operation, start in epoch ms, duration in ms, error, attributes.");

/** The registry checks these by hand, for speed. */
export const spanBatch = z.object({
  agent_id: z.string(),
  agent_name: z.string(),
  runtime: z.string(),
  spans: z.array(spanRow),
  running: z.array(spanRow).optional().describe("Spans that have not ended, with their durations so far."),
  resource: attributes.optional().describe("OpenTelemetry's resource attributes for this agent."),
});

export const spanReceipt = z.object({
  accepted: z.number(),
  rejected: z.number(),
  problem: z.string().optional(),
  otlp: z.literal(true).optional().describe("The registry exports spans to a collector."),
});

const spanBody = z.object({
  span_id: z.string(),
  parent_span: z.string().nullable(),
  agent_name: z.string(),
  agent_id: z.string(),
  ip_address: z.string().nullable(),
  runtime: z.string(),
  operation: z.string(),
  kind,
  start_time: timestamp,
  end_time: timestamp,
  duration_ms: z.number(),
  success: z.boolean(),
  error_message: z.string().nullable(),
  running: z.literal(true).optional().describe("It has not ended, and its end and duration are those so far."),
  attributes,
});

export const traceBody = z.object({
  trace_id: z.string(),
  spans: z.array(spanBody).describe("By their start."),
  start_time: timestamp,
  end_time: timestamp,
  duration: z.string().describe("For people to read, such as 300ms."),
  duration_ms: z.number(),
  success: z.boolean().describe("No span failed, other than within attempts that were followed by another."),
  complete: z.boolean().describe("The registry expects no more spans."),
  running: z.literal(true).optional().describe("One of its spans has not ended."),
  span_count: z.number(),
  dropped_spans: z.number().describe("Spans beyond the limit for one trace."),
  agent_count: z.number(),
  agents: z.array(z.string()),
});

export const traceList = z.object({
  traces: z.array(traceBody).describe("Newest first."),
  count: z.number(),
  total: z.number().describe("Before limit and offset."),
});

export const traceStats = z.object({
  total_traces: z.number(),
  success_traces: z.number(),
  failed_traces: z.number(),
  success_rate: z.number().describe("Per cent."),
  avg_duration_ms: z.number(),
  avg_spans_per_trace: z.number(),
  agents_involved: z.array(z.string()),
  top_operations: z.array(z.object({ operation: z.string(), count: z.number() })),
});

export const traceStatus = z.object({
  enabled: z.boolean(),
  consumer: z.looseObject({ status: z.string() }).describe("The reader of spans from Redis."),
  correlator: z.object({
    active_traces: z.number(),
    stored_traces: z.number(),
    total_spans: z.number(),
    oldest_trace_age: z.string(),
    stored_bytes: z.number(),
    evicted_traces: z.number(),
    received_spans: z.object({
      accepted: z.number(),
      duplicate: z.number(),
      overflow: z.number(),
      invalid: z.number(),
    }),
  }),
  exporter: z.object({
    type: z.string(),
    exported_traces: z.number(),
    outputs: z.array(z.object({ name: z.string(), unit: z.string(), exported: z.number(), dropped: z.number() })),
  }),
});

export type SpanBody = z.infer<typeof spanBody>;
export type TraceBody = z.infer<typeof traceBody>;
export type TraceList = z.infer<typeof traceList>;
export type TraceStats = z.infer<typeof traceStats>;
export type TraceStatus = z.infer<typeof traceStatus>;
