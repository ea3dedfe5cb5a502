// OTLP's JSON encoding: ids in hex, enums as numbers, and 64-bit integers as decimal strings.
import { hash } from "node:crypto";
import type { SpanAttributes } from "../../../protocol/spans.js";
import { VERSION } from "../../../version.js";
import type { Reporter, StoredSpan } from "../span.js";
import { conventionalAttributes } from "./conventions.js";

/** Internal, server and client. */
const KINDS = { step: 1, tool: 2, attempt: 3 };
const STATUS_ERROR = 2;

export type AnyValue =
  { stringValue: string } | { boolValue: boolean } | { intValue: string } | { doubleValue: number };

export interface KeyValue {
  key: string;
  value: AnyValue;
}

export interface OtlpSpan {
  traceId: string;
  spanId: string;
  parentSpanId: string | undefined;
  name: string;
  kind: number;
  startTimeUnixNano: string;
  endTimeUnixNano: string;
  attributes: KeyValue[];
  status: { code?: number; message?: string };
}

export interface ResourceSpans {
  resource: { attributes: KeyValue[] };
  scopeSpans: { scope: { name: string; version: string }; spans: OtlpSpan[] }[];
}

/** An ExportTraceServiceRequest. */
export interface OtlpRequest {
  resourceSpans: ResourceSpans[];
}

/** Each agent is a resource. One that sent no attributes for it gets `fallback`, but keeps its name and id. */
export function otlpPayload(spans: readonly StoredSpan[], fallback?: SpanAttributes): OtlpRequest {
  const byAgent = new Map<string, { resource: ResourceSpans["resource"]; spans: OtlpSpan[] }>();
  for (const span of spans) {
    let group = byAgent.get(span.agent.id);
    if (!group) {
      group = { resource: { attributes: keyValues(resourceOf(span.agent, fallback)) }, spans: [] };
      byAgent.set(span.agent.id, group);
    }
    group.spans.push(otlpSpan(span));
  }
  const scope = { name: "meshctl", version: VERSION };
  return {
    resourceSpans: [...byAgent.values()].map(({ resource, spans }) => ({ resource, scopeSpans: [{ scope, spans }] })),
  };
}

function resourceOf({ id, name, runtime, resource }: Reporter, fallback: SpanAttributes | undefined): SpanAttributes {
  const identity = { "service.name": name, "service.instance.id": id };
  const described = resource ? { ...identity, ...resource } : { ...fallback, ...identity };
  return { ...described, "mesh.runtime": runtime, "mesh.agent.name": name, "mesh.agent.id": id };
}

function otlpSpan(span: StoredSpan): OtlpSpan {
  const { traceId, id, parentId, kind, operation, start, durationMs, error } = span;
  return {
    traceId: hexId(traceId, 32),
    spanId: hexId(id, 16),
    parentSpanId: parentId === null ? undefined : hexId(parentId, 16),
    name: operation.toWellFormed() || kind,
    kind: KINDS[kind],
    startTimeUnixNano: nanoseconds(start),
    endTimeUnixNano: nanoseconds(start + durationMs),
    attributes: keyValues(conventionalAttributes(span)),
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

function keyValues(attributes: SpanAttributes): KeyValue[] {
  return Object.entries(attributes).flatMap(([name, value]) =>
    value === undefined ? [] : [{ key: name.toWellFormed(), value: anyValue(value) }],
  );
}

function anyValue(value: string | number | boolean): AnyValue {
  if (typeof value === "boolean") {
    return { boolValue: value };
  }
  if (typeof value !== "number") {
    return { stringValue: value.toWellFormed() };
  }
  return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value };
}
