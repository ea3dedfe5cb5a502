import type { HeaderMap } from "./headers.js";
import { readTracestate } from "./w3c-lists.js";

/**
 * - `tool`: a handler that ran.
 * - `attempt`: one try of a call to a dependency.
 * - `step`: part of a handler's work, such as one turn of a model.
 */
export type SpanKind = "tool" | "attempt" | "step";

/** Facts about a span, such as `capability`, `target_agent` or `llm_input_tokens`. Never arguments or results. */
export type SpanAttributes = Record<string, string | number | boolean | undefined>;

/** A tuple, because agents send thousands a second. `start` is in epoch milliseconds; a null `error` is success. */
export type SpanRow = [
  traceId: string,
  spanId: string,
  parentId: string | null,
  kind: SpanKind,
  operation: string,
  start: number,
  durationMs: number,
  error: string | null,
  attributes: SpanAttributes | null,
];

/** The body of `POST /trace/spans`. */
export interface SpanBatch {
  agent_id: string;
  agent_name: string;
  runtime: string;
  spans: SpanRow[];
  /** Spans that have not ended. They are apart from the rest, because a registry of 0.1.0 would take them as final. */
  running?: SpanRow[];
  /** OpenTelemetry's resource attributes. */
  resource?: SpanAttributes;
}

/** Each of these stands in docs/tracing.md. Text that is longer is cut. */
export const SPAN_LIMITS = {
  batchSpans: 2000,
  batchBytes: 8 * 1024 * 1024,
  traceSpans: 2000,
  attributes: 32,
  textLength: 256,
  errorLength: 500,
} as const;

export interface TraceContext {
  traceId: string;
  /** The span that new ones are children of. */
  spanId: string | null;
  /** With false nothing is recorded, here or downstream. */
  sampled: boolean;
  /** W3C's `tracestate`. */
  state?: string;
}

// Lengths are checked apart, because a pattern that counts takes several times as long, and these run for each call.
const TRACEPARENT = /^(?!ff)[\da-f][\da-f]-([\da-f]+)-([\da-f]+)-([\da-f][\da-f])(?:-|$)/;
const MAX_TRACEPARENT_LENGTH = 256;
const ID = /^[\w-]+$/;
const MAX_ID_LENGTH = 64;
const HEX = /^[\da-f]+$/;
const NO_TRACE = "0".repeat(32);
const NO_SPAN = "0".repeat(16);

/** Whether this can be the id of a trace or a span. Such an id is also safe in a path and in a file's name. */
export function isSpanId(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_ID_LENGTH && ID.test(value);
}

/** Reads MCP Mesh's trace headers, or else W3C's. */
export function readTraceContext(headers: Record<string, unknown>): TraceContext | undefined {
  const { "x-trace-id": traceId, "x-parent-span": parent } = headers;
  const w3c = readTraceparent(headers.traceparent);
  const context = isSpanId(traceId) ? { traceId, spanId: isSpanId(parent) ? parent : null, sampled: true } : w3c;
  // A tracestate belongs to the trace that the traceparent beside it names.
  if (context && headers.tracestate !== undefined && context.traceId === w3c?.traceId) {
    return { ...context, state: readTracestate(headers.tracestate) };
  }
  return context;
}

export function readTraceparent(value: unknown): TraceContext | undefined {
  if (typeof value !== "string" || value.length > MAX_TRACEPARENT_LENGTH) {
    return undefined;
  }
  const [, traceId = "", spanId = "", flags = ""] = TRACEPARENT.exec(value) ?? [];
  const isValid = fitsW3c(traceId, NO_TRACE) && fitsW3c(spanId, NO_SPAN);
  return isValid ? { traceId, spanId, sampled: Number.parseInt(flags, 16) % 2 === 1 } : undefined;
}

/** An id has a fixed length, and is never all zeros. */
function fitsW3c(id: string, zeros: string): boolean {
  return id.length === zeros.length && id !== zeros;
}

/**
 * Writes both forms, or W3C's alone if it can hold the ids and the reader `knowsW3c`. MCP Mesh's form has no way to
 * say "not sampled", so it is then left out.
 */
export function writeTraceContext(headers: HeaderMap, context: TraceContext, knowsW3c = false): void {
  const { traceId, spanId, sampled, state } = context;
  const fits = spanId !== null && fitsW3c(traceId, NO_TRACE) && HEX.test(traceId);
  if (fits) {
    headers.traceparent = `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`;
  }
  if (fits && state) {
    headers.tracestate = state;
  }
  // An x-trace-id that is there already would win over traceparent, so it has to be overwritten.
  const w3cIsEnough = fits && knowsW3c && !headers["x-trace-id"];
  if (!w3cIsEnough) {
    writeMeshContext(headers, context);
  }
}

/** Writes MCP Mesh's form alone. */
export function writeMeshContext(headers: HeaderMap, { traceId, spanId, sampled }: TraceContext): void {
  if (!sampled) {
    return;
  }
  headers["x-trace-id"] = traceId;
  if (spanId !== null) {
    headers["x-parent-span"] = spanId;
  }
}

export function roundToMicroseconds(milliseconds: number): number {
  return Math.round(milliseconds * 1000) / 1000;
}
