import { counted } from "./plural.js";
import { formatElapsed, type SpanBody, type TraceBody } from "./traces.js";

/** One line of a trace drawn as a tree. */
export interface TreeLine {
  span: SpanBody;
  /** The branches that lead to it. */
  prefix: string;
  label: string;
}

/** Deeper spans are drawn at this depth, so that a line's width is bounded. */
const MAX_DEPTH = 64;

/** The heading of a tree. It counts what the tree shows, which may be less than the trace holds. */
export function describeTrace(
  { trace_id, success, running, duration_ms }: TraceBody,
  lines: readonly TreeLine[],
): string {
  const agents = new Set(lines.map(({ span }) => span.agent_name));
  const size = `${counted(lines.length, "span")} across ${counted(agents.size, "agent")}`;
  const ended = success ? "succeeded in" : "failed in";
  const unended = success ? "is still running after" : "has a failure and is still running after";
  return `Trace ${trace_id} ${running ? unended : ended} ${formatElapsed(duration_ms)}: ${size}`;
}

/**
 * Lays out spans under their parents. Unless `everyAttempt` is set, a call that took one attempt shows only as the
 * tool that it reached. Spans come from outside, so a parent may be missing and parents may form a cycle.
 */
export function drawTree(spans: readonly SpanBody[], everyAttempt = false): TreeLine[] {
  const children = byParent(spans);
  const numbers = numberAttempts(spans);
  const placed = new Set<SpanBody>();
  const below = (span: SpanBody): SpanBody[] => (children.get(span.span_id) ?? []).filter((each) => !placed.has(each));
  const unfold = (span: SpanBody): SpanBody[] => {
    placed.add(span);
    const reached = span.kind === "attempt" && !everyAttempt && !numbers.has(span) ? below(span) : [];
    // An attempt that failed although its tool succeeded, as after a timeout, is shown too.
    if (reached.length === 0 || (!span.success && reached.every(({ success }) => success))) {
      return [span];
    }
    for (const each of reached) {
      placed.add(each);
    }
    return reached;
  };

  const lines: TreeLine[] = [];
  const ids = new Set(spans.map(({ span_id }) => span_id));
  const roots = spans.filter(({ parent_span }) => parent_span === null || !ids.has(parent_span));
  for (const root of [...roots, ...spans]) {
    if (placed.has(root)) {
      continue;
    }
    const stack = unfold(root).map((span) => ({ span, prefix: "", indent: "" }));
    stack.reverse();
    for (let top = stack.pop(); top; top = stack.pop()) {
      const { span, prefix } = top;
      lines.push({ span, prefix, label: labelOf(span, numbers.get(span)) });
      const indent = top.indent.slice(0, 3 * MAX_DEPTH);
      for (const [fromEnd, child] of below(span).flatMap(unfold).reverse().entries()) {
        const branch = fromEnd === 0 ? "└─ " : "├─ ";
        const stem = fromEnd === 0 ? "   " : "│  ";
        stack.push({ span: child, prefix: indent + branch, indent: indent + stem });
      }
    }
  }
  return lines;
}

/** The details that are shown after a span's name and time: its model, its tokens and its error. */
export function remarksOn({ attributes, error_message, success, running }: SpanBody): string {
  const { llm_model: model, llm_input_tokens: input, llm_output_tokens: output } = attributes;
  const tokens = input === undefined && output === undefined ? "" : `${input ?? "?"} tokens in, ${output ?? "?"} out`;
  const failure = success ? "" : (error_message ?? "failed");
  return [model, tokens, failure, running && "running"].filter(Boolean).join(", ");
}

/** The number of each attempt (1, 2, …), for the calls that took several. */
function numberAttempts(spans: readonly SpanBody[]): Map<SpanBody, number> {
  const retried = new Set(spans.map(({ attributes }) => attributes.retry_of));
  const several = spans.filter(({ span_id, attributes }) => attributes.retry_of !== undefined || retried.has(span_id));
  return new Map(several.map((span) => [span, Number(span.attributes.attempt ?? 1)]));
}

function labelOf({ kind, operation, attributes: { target_agent } }: SpanBody, number: number | undefined): string {
  if (kind !== "attempt") {
    return operation;
  }
  const label = number ? `attempt ${number}: ${operation}` : `call ${operation}`;
  return target_agent ? `${label} → ${target_agent}` : label;
}

function byParent(spans: readonly SpanBody[]): Map<string | null, SpanBody[]> {
  const children = new Map<string | null, SpanBody[]>();
  for (const span of spans) {
    const siblings = children.get(span.parent_span);
    if (siblings) {
      siblings.push(span);
    } else {
      children.set(span.parent_span, [span]);
    }
  }
  return children;
}
