// MCP Mesh's JSON for a trace: what its registry answers, and what `meshctl trace --json` prints.
import { OUTBOUND_OPERATION } from "../protocol/span-entries.js";
import type { SpanAttributes, SpanKind } from "../protocol/spans.js";
import { formatElapsed, type SpanBody, type TraceBody } from "../protocol/traces.js";

interface OriginalSpan {
  TraceID?: string;
  SpanID: string;
  ParentSpan: string | null;
  AgentName: string;
  AgentID?: string;
  IPAddress?: string;
  Operation: string;
  StartTime: string;
  EndTime?: string | null;
  /** A whole number. */
  DurationMS: number | null;
  Success: boolean | null;
  ErrorMessage: string | null;
  Capability?: string | null;
  TargetAgent?: string | null;
  Runtime?: string;
  /** The rest are ours. */
  Running?: true;
  Kind?: SpanKind;
  Attributes?: SpanAttributes;
}

export interface OriginalTrace {
  TraceID: string;
  Spans: OriginalSpan[] | null;
  StartTime?: string;
  EndTime?: string;
  /** Nanoseconds. */
  Duration: number;
  Success: boolean;
  SpanCount: number;
  AgentCount: number;
  Agents: string[] | null;
  /** Ours. */
  Running?: true;
}

const NS_PER_MS = 1e6;

export function traceJson(trace: TraceBody): OriginalTrace {
  const text = (value: unknown): string | null => (value === undefined ? null : String(value));
  return {
    TraceID: trace.trace_id,
    Spans: trace.spans.map((span) => ({
      TraceID: trace.trace_id,
      SpanID: span.span_id,
      ParentSpan: span.parent_span,
      AgentName: span.agent_name,
      AgentID: span.agent_id,
      IPAddress: span.ip_address ?? "",
      Operation: span.operation,
      StartTime: span.start_time,
      EndTime: span.end_time,
      DurationMS: Math.round(span.duration_ms),
      Success: span.success,
      ErrorMessage: span.error_message,
      Capability: text(span.attributes.capability),
      TargetAgent: text(span.attributes.target_agent),
      Runtime: span.runtime,
      Kind: span.kind,
      Attributes: span.attributes,
      Running: span.running,
    })),
    StartTime: trace.start_time,
    EndTime: trace.end_time,
    Duration: Math.round(trace.duration_ms * NS_PER_MS),
    Success: trace.success,
    SpanCount: trace.span_count,
    AgentCount: trace.agent_count,
    Agents: trace.agents,
    Running: trace.running,
  };
}

export function fromOriginal(trace: OriginalTrace): TraceBody {
  const spans = (trace.Spans ?? []).map(spanFromOriginal);
  spans.sort((a, b) => Date.parse(a.start_time) - Date.parse(b.start_time));
  const start_time = trace.StartTime ?? spans[0]?.start_time ?? new Date(0).toISOString();
  const duration_ms = trace.Duration / NS_PER_MS;
  return {
    trace_id: trace.TraceID,
    spans,
    start_time,
    end_time: trace.EndTime ?? after(start_time, duration_ms),
    duration: formatElapsed(duration_ms),
    duration_ms,
    success: trace.Success,
    complete: true,
    span_count: trace.SpanCount,
    dropped_spans: 0,
    agent_count: trace.AgentCount,
    agents: trace.Agents ?? [],
  };
}

function spanFromOriginal(span: OriginalSpan): SpanBody {
  const duration_ms = span.DurationMS ?? 0;
  return {
    span_id: span.SpanID,
    parent_span: span.ParentSpan || null,
    agent_name: span.AgentName,
    agent_id: span.AgentID ?? "",
    ip_address: span.IPAddress || null,
    runtime: span.Runtime ?? "",
    operation: span.Operation,
    kind: span.Operation === OUTBOUND_OPERATION ? "attempt" : "tool",
    start_time: span.StartTime,
    end_time: span.EndTime ?? after(span.StartTime, duration_ms),
    duration_ms,
    success: span.Success !== false,
    error_message: span.ErrorMessage ?? null,
    attributes: { capability: span.Capability ?? undefined, target_agent: span.TargetAgent ?? undefined },
  };
}

function after(time: string, milliseconds: number): string {
  return new Date(Date.parse(time) + milliseconds).toJSON() ?? time;
}
