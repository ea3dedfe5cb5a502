import { roundToMicroseconds, SPAN_LIMITS } from "../../protocol/spans.js";
import { formatElapsed, type SpanBody, type TraceBody } from "../../protocol/traces.js";
import { joinHalves, type StoredSpan, sizeOf } from "./span.js";

/** A root ends last, so a full trace keeps some room for it. */
const ROOM_FOR_ROOTS = 16;
const TRACE_BYTES = 400;

/** The spans that share a trace id, in whatever order and however often they come. */
export class Trace {
  readonly spans = new Map<string, StoredSpan>();
  /** Epoch milliseconds, by the agents' clocks. */
  start = Number.POSITIVE_INFINITY;
  bytes = TRACE_BYTES;
  dropped = 0;
  /** On the monotonic clock. */
  updatedAt: number;
  complete = false;
  /** How often it has been complete. A late span opens it again. */
  completions = 0;
  /** One of its spans was reported to this replica, which therefore exports it. */
  own = false;
  #sawFailure = false;
  #latestEnd = 0;
  /** Keeps `running` cheap for the many traces that never had a running span. */
  #sawStart = false;

  constructor(
    readonly id: string,
    /** On the monotonic clock. */
    readonly createdAt: number,
  ) {
    this.updatedAt = createdAt;
  }

  get running(): boolean {
    return this.#sawStart && this.some(isRunning);
  }

  /** Epoch milliseconds. A trace that is running has lasted until now. */
  get end(): number {
    return this.running ? Math.max(this.#latestEnd, Date.now()) : this.#latestEnd;
  }

  get durationMs(): number {
    return roundToMicroseconds(this.end - this.start);
  }

  /** Of a call's attempts only the last counts: the others are failover at work. */
  get success(): boolean {
    if (!this.#sawFailure) {
      return true;
    }
    const superseded = this.#superseded();
    return !this.some(({ id, error }) => error !== null && !superseded.has(id));
  }

  /** Whether it is known to lack something: a span's end, or a parent, which reports after its children. */
  get hasGaps(): boolean {
    return this.some(({ half, parentId }) => half === "start" || (parentId !== null && !this.spans.has(parentId)));
  }

  some(test: (span: StoredSpan) => boolean): boolean {
    for (const span of this.spans.values()) {
      if (test(span)) {
        return true;
      }
    }
    return false;
  }

  add(given: StoredSpan): "accepted" | "duplicate" | "overflow" {
    const known = this.spans.get(given.id);
    const span = known ? joinHalves(known, given) : given;
    if (!span) {
      return "duplicate";
    }
    if (!known && this.spans.size >= SPAN_LIMITS.traceSpans + (span.parentId === null ? ROOM_FOR_ROOTS : 0)) {
      this.dropped++;
      return "overflow";
    }
    this.spans.set(span.id, span);
    this.bytes += sizeOf(span) - (known ? sizeOf(known) : 0);
    this.start = Math.min(this.start, span.start);
    this.#latestEnd = Math.max(this.#latestEnd, span.start + span.durationMs);
    this.#sawStart ||= span.half === "start";
    if (span.error !== null) {
      this.#sawFailure = true;
    }
    return "accepted";
  }

  /** Gives up on the spans whose end has not come. */
  abandon(): void {
    for (const span of this.spans.values()) {
      if (span.half !== "start") {
        continue;
      }
      span.error = "The span never ended.";
      this.#sawFailure = true;
    }
  }

  toJSON(): TraceBody {
    const { end } = this;
    const untilNow = (span: StoredSpan): StoredSpan =>
      isRunning(span) ? { ...span, durationMs: end - span.start } : span;
    const durationMs = roundToMicroseconds(end - this.start);
    const spans = [...this.spans.values()]
      .map(untilNow)
      .sort((a, b) => a.start - b.start || b.durationMs - a.durationMs);
    const agents = [...new Set(spans.map(({ agent }) => agent.name))];
    return {
      trace_id: this.id,
      spans: spans.map(spanBody),
      start_time: timestamp(this.start),
      end_time: timestamp(end),
      duration: formatElapsed(durationMs),
      duration_ms: durationMs,
      success: this.success,
      complete: this.complete,
      ...(this.running && { running: true }),
      span_count: spans.length,
      dropped_spans: this.dropped,
      agent_count: agents.length,
      agents,
    };
  }

  /** The ids of the attempts that another followed, and of everything below them. */
  #superseded(): Set<string> {
    const ids = new Set<string>();
    const children = new Map<string | null, string[]>();
    for (const { id, parentId, attributes } of this.spans.values()) {
      if (typeof attributes?.retry_of === "string") {
        ids.add(attributes.retry_of);
      }
      const siblings = children.get(parentId) ?? [];
      siblings.push(id);
      children.set(parentId, siblings);
    }
    // The loop also visits the ids that it adds.
    for (const id of ids) {
      for (const child of children.get(id) ?? []) {
        ids.add(child);
      }
    }
    return ids;
  }
}

/** One that has been given up on has an error. */
function isRunning({ half, error }: StoredSpan): boolean {
  return half === "start" && error === null;
}

function spanBody(span: StoredSpan): SpanBody {
  const { id, parentId, agent, operation, kind, start, durationMs, error, attributes } = span;
  return {
    span_id: id,
    parent_span: parentId,
    agent_name: agent.name,
    agent_id: agent.id,
    ip_address: agent.address ?? null,
    runtime: agent.runtime,
    operation,
    kind,
    start_time: timestamp(start),
    end_time: timestamp(start + durationMs),
    duration_ms: roundToMicroseconds(durationMs),
    success: error === null,
    error_message: error,
    ...(isRunning(span) && { running: true }),
    attributes: attributes ?? {},
  };
}

/** RFC 3339 to the microsecond, because most spans are shorter than a millisecond. */
function timestamp(milliseconds: number): string {
  const microseconds = Math.round(milliseconds * 1000);
  const rest = String(microseconds % 1000).padStart(3, "0");
  return new Date(Math.floor(microseconds / 1000)).toISOString().replace("Z", `${rest}Z`);
}
