// Checked by hand rather than with zod, because the registry does this for tens of thousands of spans a second.
import { isObject, type JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { isSpanId, SPAN_LIMITS, type SpanAttributes, type SpanKind } from "../../protocol/spans.js";

/** The agent that reported a span. All spans of a batch share one. */
export interface Reporter {
  id: string;
  name: string;
  runtime: string;
  address: string | undefined;
  /** OpenTelemetry's resource attributes, if it sent any. */
  resource?: SpanAttributes;
}

export interface StoredSpan {
  traceId: string;
  id: string;
  parentId: string | null;
  agent: Reporter;
  kind: SpanKind;
  operation: string;
  /** Epoch milliseconds. */
  start: number;
  durationMs: number;
  error: string | null;
  attributes: SpanAttributes | null;
  /** Set while only one of its two ends is known. A span that is still running has its start. */
  half: "start" | "end" | undefined;
}

const LATEST_START = Date.UTC(2200, 0);
/** The bytes of memory that a span and an attribute take, apart from their text. */
const SPAN_BYTES = 320;
const ATTRIBUTE_BYTES = 48;

/** The envelope of `POST /trace/spans`. Its rows are checked one by one, so that a bad one costs only itself. */
export function checkBatch(
  body: unknown,
  address?: string,
): { agent: Reporter; rows: unknown[]; running: unknown[] } | string {
  if (!isObject(body)) {
    return "The body is not a JSON object.";
  }
  const { agent_id: id, agent_name: name, runtime, spans: rows, running = [], resource } = body;
  if (typeof id !== "string" || typeof name !== "string" || typeof runtime !== "string" || !id || !name) {
    return "agent_id, agent_name and runtime must be strings, and the first two not empty.";
  }
  if (!Array.isArray(rows) || rows.length > SPAN_LIMITS.batchSpans) {
    return `spans must be an array of at most ${SPAN_LIMITS.batchSpans}.`;
  }
  if (!Array.isArray(running) || running.length > SPAN_LIMITS.batchSpans) {
    return `running must be an array of at most ${SPAN_LIMITS.batchSpans}.`;
  }
  return { agent: reporterOf({ id, name, runtime, address, resource }), rows, running };
}

/** A resource that is malformed is left out. */
export function reporterOf(given: Omit<Reporter, "resource"> & { resource?: unknown }): Reporter {
  const { id, name, runtime, address } = given;
  const resource = isObject(given.resource) ? checkAttributes(given.resource) : null;
  return {
    id: cut(id),
    name: cut(name),
    runtime: cut(runtime),
    address: address && cut(address),
    ...(resource && { resource }),
  };
}

/** The span that a SpanRow describes, or what is wrong with the row. */
export function checkRow(row: unknown, agent: Reporter, half?: StoredSpan["half"]): StoredSpan | string {
  if (!Array.isArray(row) || row.length !== 9) {
    return "a span must be an array of 9 values";
  }
  const [traceId, id, parentId, kind, operation, start, durationMs, error, given] = row as unknown[];
  if (!isSpanId(traceId) || !isSpanId(id) || !(parentId === null || isSpanId(parentId))) {
    return "an id must be 1 to 64 letters, digits, hyphens or underscores";
  }
  if (kind !== "tool" && kind !== "attempt" && kind !== "step") {
    return "the kind must be tool, attempt or step";
  }
  if (typeof operation !== "string") {
    return "the operation must be a string";
  }
  if (!isUpTo(start, LATEST_START)) {
    return "the start must be in epoch milliseconds";
  }
  if (!isUpTo(durationMs, LIMITS.seconds * 1000)) {
    return "the duration must be in milliseconds";
  }
  if (error !== null && typeof error !== "string") {
    return "the error must be a string or null";
  }
  const attributes = isObject(given) ? checkAttributes(given) : null;
  if (given !== null && !attributes) {
    return `the attributes must be null, or at most ${SPAN_LIMITS.attributes} strings, numbers and booleans`;
  }
  return {
    traceId,
    id,
    parentId,
    agent,
    kind,
    operation: cut(operation),
    start,
    durationMs,
    error: error && cut(error, SPAN_LIMITS.errorLength),
    attributes,
    half,
  };
}

/** Merges a second report into a known span. Undefined if the report adds nothing. */
export function joinHalves(known: StoredSpan, other: StoredSpan): StoredSpan | undefined {
  // A running span is reported again while it lasts, and whole when it ends.
  if (known.half === "start" && (!other.half || (other.half === "start" && other.durationMs > known.durationMs))) {
    return other;
  }
  if (!known.half || !other.half || known.half === other.half) {
    return undefined;
  }
  const [opening, closing] = known.half === "start" ? [known, other] : [other, known];
  return {
    ...opening,
    parentId: opening.parentId ?? closing.parentId,
    durationMs: closing.durationMs || Math.min(Math.max(0, closing.start - opening.start), LIMITS.seconds * 1000),
    error: closing.error,
    attributes: { ...opening.attributes, ...closing.attributes },
    half: undefined,
  };
}

/** Roughly the memory that a span holds, with its reporter counted as its own. */
export function sizeOf({ traceId, id, parentId, agent, operation, error, attributes }: StoredSpan): number {
  let bytes = SPAN_BYTES + traceId.length + id.length + (parentId?.length ?? 0) + agent.id.length + agent.name.length;
  bytes += agent.runtime.length + operation.length + (error?.length ?? 0);
  return bytes + sizeOfAttributes(attributes) + sizeOfAttributes(agent.resource ?? null);
}

function sizeOfAttributes(attributes: SpanAttributes | null): number {
  let bytes = 0;
  for (const name in attributes) {
    const value = attributes[name];
    bytes += ATTRIBUTE_BYTES + name.length + (typeof value === "string" ? value.length : 0);
  }
  return bytes;
}

function checkAttributes(attributes: JsonObject): SpanAttributes | null {
  let count = 0;
  for (const name in attributes) {
    const value = attributes[name];
    if (++count > SPAN_LIMITS.attributes || name.length > SPAN_LIMITS.textLength) {
      return null;
    }
    if (typeof value === "string") {
      attributes[name] = cut(value);
    }
    // JSON writes a number that is not finite as null.
    else if (value === null) {
      delete attributes[name];
    } else if (typeof value !== "boolean" && !Number.isFinite(value)) {
      return null;
    }
  }
  return attributes as SpanAttributes;
}

function isUpTo(value: unknown, max: number): value is number {
  return typeof value === "number" && value >= 0 && value <= max;
}

/** Through a buffer, because a slice would keep the whole of the long text in memory. */
function cut(text: string, length: number = SPAN_LIMITS.textLength): string {
  return text.length <= length ? text : Buffer.from(text.slice(0, length)).toString();
}
