import { SPAN_LIMITS, type SpanRow } from "../../protocol/spans.js";
import { ShortLivedMap } from "../../system/short-lived-map.js";
import { currentCall } from "../call.js";
import type { Span } from "./span.js";

/** Most spans end sooner than this, and are reported only once. */
const SWEEP_MS = 250;
/** Reporting a span again tells the registry that its agent has not died. */
const REPEAT_MS = 10_000;

/** Tells the registry of spans that take a while, so that a call has a trace before it ends. */
export class RunningSpans {
  /** When each is next to be reported, on the monotonic clock. */
  readonly #dueAt = new ShortLivedMap<Span, number>();
  readonly #report: (rows: SpanRow[]) => Promise<void>;
  #timer: NodeJS.Timeout | undefined;
  #reporting = false;

  constructor(report: (rows: SpanRow[]) => Promise<void>) {
    this.#report = report;
  }

  add(span: Span): void {
    if (this.#dueAt.size >= SPAN_LIMITS.batchSpans) {
      return;
    }
    this.#dueAt.set(span, span.began + SWEEP_MS);
    // Outside the call's async context, which the timer would otherwise keep alive.
    this.#timer ??= currentCall.exit(() => setInterval(() => void this.#sweep(), SWEEP_MS).unref());
  }

  delete(span: Span): void {
    this.#dueAt.delete(span);
  }

  clear(): void {
    this.#dueAt.clear();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  async #sweep(): Promise<void> {
    if (this.#dueAt.size === 0) {
      return this.clear();
    }
    const due = this.#reporting ? [] : this.#takeDue();
    if (due.length === 0) {
      return;
    }
    this.#reporting = true;
    // A report that is lost is made good by the next, or by the span's end.
    await this.#report(due.map((span) => span.toRow())).catch(() => {});
    this.#reporting = false;
  }

  /** With the steps that they are part of, so that the tree holds together. */
  #takeDue(): Span[] {
    const now = performance.now();
    const due = new Set<Span>();
    for (const [span, dueAt] of this.#dueAt.entries()) {
      if (dueAt > now) {
        continue;
      }
      this.#dueAt.set(span, now + REPEAT_MS);
      for (let each: Span | undefined = span; each && !each.ended; each = each.parent) {
        due.add(each);
      }
    }
    return [...due].slice(0, SPAN_LIMITS.batchSpans);
  }
}
