// OTLP's JSON encoding: ids in hex, enums as numbers, and 64-bit integers as decimal strings.
import { hash } from "node:crypto";
import type { JsonObject } from "../../../protocol/json.js";
import type { SpanAttributes } from "../../../protocol/spans.js";
import { VERSION } from "../../../version.js";
import type { StoredSpan } from "../span.js";

/** Internal, server and client. */
const KINDS = { step: 1, tool: 2, attempt: 3 };
const STATUS_ERROR = 2;

/** OpenTelemetry's names for our attributes. The others go under `mesh.`. */
const CONVENTIONS = new Map([
  ["llm_model", "gen_ai.request.model"],
  ["llm_provider", "gen_ai.provider.name"],
  ["llm_input_tokens", "gen_ai.usage.input_tokens"],
  ["llm_output_tokens", "gen_ai.usage.output_tokens"],
]);

/** An ExportTraceServiceRequest, with a resource for each agent. */
export function otlpPayload(spans: readonly StoredSpan[]): JsonObject {
  const byAgent = new Map<string, { resource: JsonObject; spans: JsonObject[] }>();
  for (const span of spans) {
    const { id, name, runtime } = span.agent;
    let group = byAgent.get(id);
    if (!group) {
      const attributes = keyValues({ "service.name": name, "service.instance.id": id, "mesh.runtime": runtime });
      group = { resource: { attributes }, spans: [] };
      byAgent.set(id, group);
    }
    group.spans.push(otlpSpan(span));
  }
  const scope = { name: "meshctl", version: VERSION };
  return {
    resourceSpans: [...byAgent.values()].map(({ resource, spans }) => ({ resource, scopeSpans: [{ scope, spans }] })),
  };
}

function otlpSpan({
  traceId,
  id,
  parentId,
  kind,
  operation,
  start,
  durationMs,
  error,
  attributes,
}: StoredSpan): JsonObject {
  return {
    traceId: hexId(traceId, 32),
    spanId: hexId(id, 16),
    parentSpanId: parentId === null ? undefined : hexId(parentId, 16),
    name: operation.toWellFormed() || kind,
    kind: KINDS[kind],
    startTimeUnixNano: nanoseconds(start),
    endTimeUnixNano: nanoseconds(start + durationMs),
    attributes: keyValues(attributes ?? {}, (name) => CONVENTIONS.get(name) ?? `mesh.${name}`),
    status: error === null ? {} : { code: STATUS_ERROR, message: error.toWellFormed() },
  };
}

/** OTLP's ids have a fixed length and are not all zeros. Any other is hashed, so that references to it still hold. */
function hexId(id: string, digits: number): string {
  const bare = id.replaceAll("-", "").toLowerCase();
  return bare.length === digits && /^(?!0+$)[\da-f]+$/.test(bare) ? bare : hash("sha256", id).slice(0, digits);
}

function nanoseconds(milliseconds: number): string {
  return String(BigInt(Math.round(milliseconds * 1000)) * 1000n);
}

function keyValues(attributes: SpanAttributes, keyOf = (name: string): string => name): JsonObject[] {
  return Object.entries(attributes).map(([name, value]) => ({
    key: keyOf(name).toWellFormed(),
    value: anyValue(value),
  }));
}

function anyValue(value: SpanAttributes[string]): JsonObject {
  if (typeof value === "boolean") {
    return { boolValue: value };
  }
  if (typeof value !== "number") {
    return { stringValue: value?.toWellFormed() };
  }
  return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value };
}
