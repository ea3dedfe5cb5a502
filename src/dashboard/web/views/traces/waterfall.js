import { h } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { code, facts } from "../../lib/parts.js";

const COLOURS = 6;
const MAX_ROWS = 1000;
const MAX_INDENT = 10;
const TICKS = [0, 0.25, 0.5, 0.75, 1];

/** A row for each span, below its parent, with a bar for its place in time. A row opens to show the span's facts. */
export function waterfall({ spans, agents }) {
  const timed = spans
    .map((span) => ({ ...span, start: preciseTime(span.start_time) }))
    .sort((a, b) => a.start - b.start);
  const begin = timed[0]?.start ?? 0;
  const total = timed.reduce((longest, span) => Math.max(longest, span.start + span.duration_ms - begin), 0.001);
  const percent = (milliseconds) => `${(100 * milliseconds) / total}%`;

  const row = ({ span, depth }) => {
    const { operation, kind, agent_name, success, start, duration_ms, attributes, error_message } = span;
    const colour = success ? `hue-${Math.max(0, agents.indexOf(agent_name)) % COLOURS}` : "bad";
    const who = kind === "attempt" ? `→ ${attributes?.target_agent ?? "a provider"}` : agent_name;
    const bar = h("span", { class: "span-bar", style: { left: percent(start - begin), width: percent(duration_ms) } });
    const indent = { paddingLeft: `${Math.min(depth, MAX_INDENT) * 14}px` };
    return h(
      "details",
      { class: `span ${colour}`, "data-kind": kind },
      h(
        "summary",
        {},
        h("span", { class: "span-name", style: indent }, code(operation), h("small", {}, who)),
        h("span", { class: "track" }, bar),
        h("span", { class: "span-time" }, `${duration(duration_ms)}${span.running ? "…" : ""}`),
        !success && h("small", { class: "span-error", style: indent }, error_message ?? "failed"),
      ),
      facts(
        ["Kind", kind],
        ["Agent", span.agent_id],
        ["Starts after", duration(start - begin)],
        ["Span", code(span.span_id)],
        ["Error", error_message],
        ...Object.entries(attributes ?? {}).map(([name, value]) => [name, String(value)]),
      ),
    );
  };

  const ticks = TICKS.map((share) => h("span", { style: { left: `${100 * share}%` } }, duration(share * total)));
  return h(
    "div",
    { class: "waterfall" },
    h("div", { class: "axis", "aria-hidden": "true" }, h("span", {}), h("span", { class: "track" }, ticks)),
    inTreeOrder(timed).slice(0, MAX_ROWS).map(row),
    spans.length > MAX_ROWS && h("p", { class: "none" }, `${spans.length - MAX_ROWS} more spans are not shown.`),
  );
}

/** `Date` drops what is finer than a millisecond, which is most of a local call. */
function preciseTime(text) {
  const [, finer = "0"] = /\.\d{3}(\d+)/.exec(text) ?? [];
  return Date.parse(text) + Number(`0.${finer}`);
}

/** Depth first. A span whose parent is missing is a root, and so in the end is one on a cycle. */
function inTreeOrder(spans) {
  const children = Map.groupBy(spans, ({ parent_span }) => parent_span);
  const ids = new Set(spans.map(({ span_id }) => span_id));
  const roots = spans.filter(({ parent_span }) => !ids.has(parent_span));
  const pending = [...roots, ...spans].reverse().map((span) => ({ span, depth: 0 }));
  const rows = new Map();
  while (pending.length > 0) {
    const { span, depth } = pending.pop();
    if (rows.has(span)) {
      continue;
    }
    rows.set(span, { span, depth });
    for (const child of (children.get(span.span_id) ?? []).toReversed()) {
      pending.push({ span: child, depth: depth + 1 });
    }
  }
  return [...rows.values()];
}
