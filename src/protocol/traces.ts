import type { SpanAttributes, SpanKind } from "./spans.js";

export interface SpanBody {
  span_id: string;
  parent_span: string | null;
  agent_name: string;
  agent_id: string;
  ip_address: string | null;
  runtime: string;
  operation: string;
  kind: SpanKind;
  start_time: string;
  end_time: string;
  duration_ms: number;
  success: boolean;
  error_message: string | null;
  attributes: SpanAttributes;
}

/** The answer to `GET /trace/{id}`. */
export interface TraceBody {
  trace_id: string;
  /** By their start. */
  spans: SpanBody[];
  start_time: string;
  end_time: string;
  /** For people to read, such as "300ms". */
  duration: string;
  duration_ms: number;
  /** No span failed, other than within attempts that were followed by another. */
  success: boolean;
  /** The registry expects no more spans. */
  complete: boolean;
  span_count: number;
  /** Spans beyond the limit for one trace. */
  dropped_spans: number;
  agent_count: number;
  agents: string[];
}

/** The answer to `GET /trace/list` and `GET /trace/search`. */
export interface TraceList {
  /** Newest first. */
  traces: TraceBody[];
  count: number;
  /** Before `limit` and `offset`. */
  total: number;
}

/** Three significant digits or so: "0.42ms", "285ms", "1.5s". */
export function formatElapsed(milliseconds: number): string {
  const [value, unit] = milliseconds < 1000 ? [milliseconds, "ms"] : [milliseconds / 1000, "s"];
  const digits = value < 10 ? 2 : Number(value < 100);
  return `${Number(value.toFixed(digits))}${unit}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
