import { loader } from "../../lib/api.js";
import { h, region } from "../../lib/dom.js";
import { clock, count, duration } from "../../lib/format.js";
import { badge, code, emptyState, problem } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { waterfall } from "./waterfall.js";

export const tracesView = { id: "traces", title: "Traces", create };

const LIMIT = 50;
const TRACE_ID = /^[\da-f]{32}$/;

function create() {
  const named = (name, label) => ({ name, "aria-label": label });
  const agents = h("select", named("agent_name", "Agent"));
  const outcomes = [
    h("option", { value: "" }, "Any outcome"),
    h("option", { value: "false" }, "Failed"),
    h("option", { value: "true" }, "Succeeded"),
  ];
  const filters = h(
    "form",
    { class: "filters", oninput: search, onsubmit: (event) => event.preventDefault() },
    h("input", {
      ...named("operation", "Operation or trace id"),
      type: "search",
      placeholder: "Operation or trace id",
    }),
    agents,
    h("select", named("success", "Outcome"), outcomes),
    h("input", { ...named("min_duration_ms", "Slower than, in ms"), type: "number", min: 0, placeholder: "≥ ms" }),
  );
  const list = h("nav", { class: "list", "aria-label": "Traces" });
  const detail = h("section", { class: "card panel" });
  const showList = region(list, traceList);
  const showDetail = region(detail, traceDetail);
  const showAgents = region(agents, (names) => {
    const chosen = agents.value;
    const options = [...new Set([...names, chosen].filter(Boolean))].sort();
    const option = (name) => h("option", { value: name, selected: name === chosen }, name);
    return [h("option", { value: "" }, "Any agent"), options.map(option)];
  });

  let selected;
  let found;
  const loadList = loader(({ data, error }) => {
    found = { error, traces: data?.traces.map(summarise) };
    showList({ ...found, selected });
  });
  // Drawing anew closes the open rows, which a trace's becoming `complete` is no reason to do.
  const loadTrace = loader(
    ({ data, error }) => selected && showDetail({ data: data && { ...data, complete: undefined }, error }),
  );

  function search(event) {
    const query = Object.fromEntries(
      [...new FormData(filters)].flatMap(([name, value]) => (value ? [[name, value]] : [])),
    );
    if (TRACE_ID.test(query.operation?.trim())) {
      if (event) {
        location.hash = href("traces", query.operation.trim());
      }
      delete query.operation;
    }
    loadList("traces", { ...query, limit: LIMIT });
  }

  function update(mesh, [id]) {
    selected = id;
    showAgents(mesh.nodes.map(({ name }) => name));
    if (found) {
      showList({ ...found, selected });
    }
    search();
    // Asked again each time, because spans can arrive late.
    if (selected) {
      loadTrace(`traces/${encodeURIComponent(selected)}`);
    } else {
      showDetail({});
    }
  }

  return { element: h("div", { class: "split" }, h("aside", { class: "card side" }, filters, list), detail), update };
}

function summarise({ trace_id, spans, start_time, duration_ms, success, running, agents }) {
  const ids = new Set(spans.map(({ span_id }) => span_id));
  const root = spans.find(({ parent_span }) => !ids.has(parent_span)) ?? spans[0];
  return { trace_id, operation: root?.operation, start_time, duration_ms, success, running, agents };
}

function traceList({ traces, error, selected }) {
  if (error) {
    return problem(error);
  }
  if (traces.length === 0) {
    return h("p", { class: "none" }, "No traces to show.");
  }
  return traces.map(({ trace_id, operation, start_time, duration_ms, success, running, agents }) =>
    h(
      "a",
      { class: "item", href: href("traces", trace_id), "aria-current": trace_id === selected && "true" },
      h(
        "span",
        { class: "line" },
        code(operation),
        !success && badge("failed", "bad"),
        running && badge("running", "warn"),
        h("span", {}, duration(duration_ms)),
      ),
      h("small", { class: "line" }, h("span", {}, agents.join(", ")), h("time", {}, clock(start_time))),
    ),
  );
}

function traceDetail({ data: trace, error }) {
  if (error) {
    return emptyState("This trace is not here", error.message, error.hint);
  }
  if (!trace) {
    return emptyState(
      "Choose a trace",
      "Calls from the Tools view are traced, and so are those of `meshctl call --trace`.",
      "To trace every call, start the agents with `--dte`.",
    );
  }
  const { trace_id, spans, success, running, duration_ms, agents, start_time } = trace;
  const about = [duration(duration_ms), count(spans.length, "span"), count(agents.length, "agent"), clock(start_time)];
  return [
    h(
      "header",
      { class: "panel-head" },
      h("h2", {}, code(summarise(trace).operation)),
      success && !running && badge("succeeded", "good"),
      !success && badge("failed", "bad"),
      running && badge("running", "warn"),
    ),
    h("p", { class: "description" }, `${about.join(" · ")} · `, code(trace_id)),
    waterfall(trace),
  ];
}
