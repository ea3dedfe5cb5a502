// Spans as entries of a Redis stream, in the form of MCP Mesh's agents. Every value is a string.
import { isObject, tryParseJson } from "./json.js";
import type { SpanBatch, SpanRow } from "./spans.js";

/** One entry for each finished span. */
export const SPAN_STREAM = "mesh:trace";
/** An entry for a span's start and another for its end, as MCP Mesh's documentation describes. */
export const EVENT_STREAM = "mcp-mesh:traces";
export const CONSUMER_GROUP = "mcp-mesh-registry-processors";
/** MCP Mesh's name for every outbound call. Its CLI hides these spans. */
export const OUTBOUND_OPERATION = "proxy_call_wrapper";

const ABSENT = "null";
const TEXT_ATTRIBUTES = ["capability", "target_agent", "llm_model", "llm_provider"];
const NUMBER_ATTRIBUTES = [
  "llm_input_tokens",
  "llm_output_tokens",
  "llm_total_tokens",
  "request_bytes",
  "response_bytes",
];

export interface ReadEntry {
  agent: { id: string; name: string; runtime: string; address: string | undefined; resource?: unknown };
  /** In the order of a SpanRow, and not yet checked. */
  row: unknown[];
  /** Set if the entry tells of only one end of its span. */
  half: "start" | "end" | undefined;
}

/** Field names and values in turn. The `mesh_` fields carry what MCP Mesh's form has no place for. */
export function writeEntry({ agent_id, agent_name, runtime, resource }: SpanBatch, row: SpanRow): string[] {
  const [trace_id, span_id, parent, kind, operation, start, durationMs, error, attributes] = row;
  const known = [...TEXT_ATTRIBUTES, ...NUMBER_ATTRIBUTES].filter((name) => attributes?.[name] !== undefined);
  const fields = {
    trace_id,
    span_id,
    parent_span: parent ?? ABSENT,
    function_name: kind === "attempt" ? OUTBOUND_OPERATION : operation,
    start_time: (start / 1000).toFixed(6),
    end_time: ((start + durationMs) / 1000).toFixed(6),
    duration_ms: durationMs,
    success: error === null,
    error: error ?? ABSENT,
    ...(error !== null && { error_message: error }),
    agent_id,
    agent_name,
    runtime,
    ...Object.fromEntries(known.map((name) => [name, attributes?.[name]])),
    mesh_kind: kind,
    mesh_operation: operation,
    mesh_attributes: JSON.stringify(attributes),
    ...(resource && { mesh_resource: JSON.stringify(resource) }),
  };
  return Object.entries(fields).flat().map(String);
}

/** Reads an entry of either stream. Of its other fields, which may hold arguments, none is kept. */
export function readEntry(namesAndValues: readonly string[]): ReadEntry {
  const fields = new Map<string, string>();
  for (let at = 0; at < namesAndValues.length; at += 2) {
    const name = namesAndValues[at] ?? "";
    const value = namesAndValues[at + 1] ?? "";
    if (value !== "" && value !== ABSENT && value !== "None") {
      fields.set(name, value);
    }
  }
  const number = (name: string): number | undefined => (fields.has(name) ? Number(fields.get(name)) : undefined);

  const event = fields.get("event_type");
  const half = fields.has("start_time") ? undefined : halfOf(event);
  const startTime = number("start_time");
  const endTime = number("end_time");
  const between = startTime !== undefined && endTime !== undefined ? (endTime - startTime) * 1000 : 0;
  const durationMs = half === "start" ? 0 : (number("duration_ms") ?? between);
  const start = half ? Number(number("timestamp")) * 1000 - durationMs : Number(startTime) * 1000;

  const failed = event === "error" || (half !== "start" && fields.get("success")?.toLowerCase() === "false");
  const error = failed ? (fields.get("error_message") ?? fields.get("error") ?? "failed") : null;
  const operation = fields.get("mesh_operation") ?? fields.get("function_name") ?? fields.get("operation");
  const kind = fields.get("mesh_kind") ?? (operation === OUTBOUND_OPERATION ? "attempt" : "tool");
  const traceId = fields.get("trace_id");
  const spanId = fields.get("span_id");
  const parent = fields.get("parent_span") ?? null;
  const name = fields.get("agent_name") ?? fields.get("agent_id") ?? "unknown";
  return {
    agent: {
      id: fields.get("agent_id") ?? name,
      name,
      runtime: fields.get("runtime") ?? "",
      address: fields.get("agent_ip") ?? fields.get("ip_address"),
      resource: tryParseJson(fields.get("mesh_resource") ?? "0") || undefined,
    },
    row: [traceId, spanId, parent, kind, operation, start, durationMs, error, attributesOf(fields)],
    half,
  };
}

function halfOf(event: string | undefined): ReadEntry["half"] {
  if (event === "span_start") {
    return "start";
  }
  return event === "span_end" || event === "error" ? "end" : undefined;
}

function attributesOf(fields: ReadonlyMap<string, string>): unknown {
  const ours = tryParseJson(fields.get("mesh_attributes") ?? "0");
  if (isObject(ours)) {
    return ours;
  }
  const texts = TEXT_ATTRIBUTES.filter((name) => fields.has(name)).map((name) => [name, fields.get(name)]);
  const counts = NUMBER_ATTRIBUTES.map((name) => [name, Number(fields.get(name))] as const);
  return Object.fromEntries([...texts, ...counts.filter(([, count]) => Number.isFinite(count))]);
}
