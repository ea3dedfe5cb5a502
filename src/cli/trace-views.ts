import { formatDuration } from "../protocol/durations.js";
import { counted } from "../protocol/plural.js";
import { describeTrace, drawTree, remarksOn } from "../protocol/trace-tree.js";
import { formatElapsed, type SpanBody, type TraceBody } from "../protocol/traces.js";
import { oneLine, paint } from "../system/terminal.js";
import { type Cell, table } from "./table.js";

const BAR_WIDTH = 20;
const SHORT_ID = 12;
const MAX_ERROR_IN_LIST = 60;

const widest = (texts: string[]): number => texts.reduce((width, text) => Math.max(width, text.length), 0);

/** A tree with each span's agent and time, and a bar that shows when in the trace it ran. */
export function traceView(trace: TraceBody, everyAttempt: boolean): string {
  // Not a table, which would squeeze the tree's indentation.
  const tree = drawTree(trace.spans, everyAttempt);
  const rows = tree.map(({ span, prefix, label }) => ({
    span,
    name: prefix + oneLine(label),
    agent: oneLine(span.agent_name),
    time: formatElapsed(span.duration_ms),
  }));
  const width = (column: "name" | "agent" | "time"): number => widest(rows.map((row) => row[column]));
  const [names, agents, times] = [width("name"), width("agent"), width("time")];
  const lines = rows.map(({ span, name, agent, time }) => {
    const remarks = oneLine(remarksOn(span));
    const columns = [name.padEnd(names), agent.padEnd(agents), time.padStart(times), bar(span, trace), markOf(span)];
    return `${columns.join("  ")}${remarks && ` ${paint(span.success ? "dim" : "red", remarks)}`}`;
  });
  const dropped = trace.dropped_spans > 0 ? ["", `${counted(trace.dropped_spans, "more span")} did not fit.`] : [];
  return [paint("bold", oneLine(describeTrace(trace, tree))), "", ...lines, ...dropped].join("\n");
}

export function tracesView(traces: readonly TraceBody[]): string {
  // Ids that callers choose may differ only at their ends.
  const short = ({ trace_id }: TraceBody): string => trace_id.slice(0, SHORT_ID);
  const distinct = new Set(traces.map(short)).size === traces.length;
  const rows = traces.map((trace): Cell[] => [
    distinct ? short(trace) : trace.trace_id,
    formatDuration(Math.max(1000, Date.now() - Date.parse(trace.start_time))),
    (trace.spans.find(({ parent_span }) => parent_span === null) ?? trace.spans[0])?.operation ?? "",
    trace.agents.join(),
    drawTree(trace.spans).length,
    formatElapsed(trace.duration_ms),
    outcomeOf(trace),
  ]);
  return table(["TRACE", "AGE", "OPERATION", "AGENTS", "SPANS", "DURATION", "OUTCOME"], rows);
}

function markOf({ success, running }: SpanBody): string {
  if (running) {
    return paint("yellow", "…");
  }
  return success ? paint("green", "✓") : paint("red", "✗");
}

function outcomeOf({ success, running, spans }: TraceBody): Cell {
  if (running && success) {
    return { text: "running", style: "yellow" };
  }
  // The last to begin is the nearest to the cause.
  const failure = spans.findLast((span) => !span.success);
  if (success) {
    return failure ? { text: "ok after failover", style: "yellow" } : { text: "ok", style: "green" };
  }
  const error = failure?.error_message ?? "";
  const shown = error.length > MAX_ERROR_IN_LIST ? `${error.slice(0, MAX_ERROR_IN_LIST)}…` : error;
  return { text: shown ? `failed: ${shown}` : "failed", style: "red" };
}

function bar(span: SpanBody, trace: TraceBody): string {
  const column = (milliseconds: number): number => (BAR_WIDTH * milliseconds) / trace.duration_ms || 0;
  const offset = millisecondsOf(span.start_time) - millisecondsOf(trace.start_time);
  const from = Math.max(0, Math.min(BAR_WIDTH - 1, Math.round(column(offset))));
  const length = Math.max(1, Math.min(BAR_WIDTH - from, Math.round(column(span.duration_ms))));
  const gap = (width: number): string => paint("dim", "·".repeat(width));
  return gap(from) + paint(span.success ? "cyan" : "red", "█".repeat(length)) + gap(BAR_WIDTH - from - length);
}

/** `Date.parse` drops what is finer than a millisecond. */
function millisecondsOf(time: string): number {
  const [, finer = "0"] = /\.\d{3}(\d+)/.exec(time) ?? [];
  return Date.parse(time) + Number(`0.${finer}`);
}
