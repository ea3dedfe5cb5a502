import { h, svg } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { badge, dot } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { HEAD, layOut, ROW, WIDTH } from "./layout.js";

const ZOOM = { least: 0.7, most: 1.2 };
const MARGIN = 80;
const BEND = 56;

/** Agents as cards with a row for each need, and a wire from the row to each of its providers. */
export function graph({ nodes, selected }) {
  const cards = nodes.map((node) => ({ node, rows: rowsOf(node) }));
  const { boxes, lanes, width, height } = layOut(
    cards.map(({ node, rows }) => ({
      id: node.id,
      rows: rows.length,
      targets: rows.flatMap(({ providers }) => providers.map((provider) => provider.node)),
    })),
  );
  const wires = cards.flatMap(({ node, rows }) =>
    rows.flatMap(({ providers }, row) =>
      providers
        .filter((provider) => boxes.has(provider.node))
        .map((provider) => {
          const faint = boxes.has(selected) && ![node.id, provider.node].includes(selected);
          const [from, to] = [boxes.get(node.id), boxes.get(provider.node)];
          return wire({ from, row, lanes: lanes(node.id, provider.node), to }, { fallback: provider.fallback, faint });
        }),
    ),
  );
  // Left to right, so that Tab follows the wires.
  const inOrder = (a, b) =>
    boxes.get(a.node.id).x - boxes.get(b.node.id).x || boxes.get(a.node.id).y - boxes.get(b.node.id).y;
  return h(
    "div",
    { class: "graph", style: { width: `${width}px`, height: `${height}px` } },
    svg("svg", { width, height, "aria-hidden": "true" }, wires),
    cards.sort(inOrder).map(({ node, rows }) => card(node, rows, boxes.get(node.id), node.id === selected)),
  );
}

/** Scales the graph to its canvas. One that would be too small to read scrolls instead. */
export function fitGraph(canvas) {
  const { style } = canvas.querySelector(".graph") ?? {};
  if (!style) {
    return;
  }
  const across = (canvas.offsetWidth - MARGIN) / Number.parseFloat(style.width);
  const down = (canvas.offsetHeight - MARGIN) / Number.parseFloat(style.height);
  style.zoom = Math.max(ZOOM.least, Math.min(ZOOM.most, across, down));
}

export function legend() {
  const sample = (kind) => h("span", { class: `sample ${kind}` });
  return h(
    "p",
    { class: "legend" },
    h("span", {}, sample("chosen"), "gets the calls"),
    h("span", {}, sample("fallback"), "fallback"),
    h("span", {}, dot("bad"), "unresolved or unhealthy"),
  );
}

/** Tools of one agent that are wired alike share a row. */
function rowsOf({ needs }) {
  const rows = needs.map(({ capability, required, providers }) => ({
    capability,
    required,
    providers: providers.map(({ node, fallback }) => ({ node, fallback })),
  }));
  return [...new Map(rows.map((row) => [JSON.stringify(row), row])).values()];
}

function card(node, rows, { x, y, height }, selected) {
  const { id, name, namespace, agent_ids, tools, runtime, health } = node;
  const about = [
    namespace !== "default" && namespace,
    node.healthy ? runtime : health.text,
    count(tools.length, "tool"),
  ];
  return h(
    "a",
    {
      class: node.healthy ? "node" : "node down",
      href: href("mesh", id),
      title: `${name}: ${health.text}`,
      "aria-current": selected && "true",
      style: { left: `${x}px`, top: `${y}px`, width: `${WIDTH}px`, height: `${height}px` },
    },
    h(
      "span",
      { class: "node-head" },
      dot(health.tone),
      h("strong", {}, name),
      agent_ids.length > 1 && badge(`×${agent_ids.length}`, "accent"),
      h("small", {}, about.filter(Boolean).join(" · ")),
    ),
    rows.map(({ capability, required, providers }) =>
      h(
        "span",
        { class: providers.length > 0 ? "node-row" : "node-row unresolved" },
        h("code", {}, capability === "*" ? "any tool" : capability),
        h("small", {}, providers.length === 0 ? "unresolved" : required && "required"),
      ),
    ),
  );
}

function wire({ from, row, lanes, to }, { fallback, faint }) {
  let [x, y] = [from.x + WIDTH, from.y + HEAD + (row + 0.5) * ROW];
  let d = `M${x} ${y}`;
  for (const lane of lanes) {
    d += `C${x + BEND} ${y} ${lane.x - BEND} ${lane.y} ${lane.x} ${lane.y}h${WIDTH}`;
    [x, y] = [lane.x + WIDTH, lane.y];
  }
  // A wire that leads back, or to its own agent, enters from the right.
  const side = to.x > from.x ? -1 : 1;
  const [tipX, tipY] = [side < 0 ? to.x : to.x + WIDTH, to.y + HEAD / 2];
  const tail = tipX + side * 8;
  d += `C${x + BEND} ${y} ${tipX + side * BEND} ${tipY} ${tail} ${tipY}`;
  return svg(
    "g",
    { class: ["wire", fallback && "fallback", faint && "faint"].filter(Boolean).join(" ") },
    svg("path", { d }),
    svg("polygon", { points: `${tipX},${tipY} ${tail},${tipY - 4.5} ${tail},${tipY + 4.5}` }),
  );
}
