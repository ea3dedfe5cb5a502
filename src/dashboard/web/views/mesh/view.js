import { loader } from "../../lib/api.js";
import { h, region } from "../../lib/dom.js";
import { emptyState } from "../../lib/parts.js";
import { activity } from "./activity.js";
import { agentPanel, describeAgent } from "./agent.js";
import { fitGraph, graph, legend } from "./graph.js";

export const meshView = { id: "mesh", title: "Mesh", create };

function create() {
  const tiles = h("dl", { class: "tiles" });
  const canvas = h("div", { class: "canvas" });
  const panel = h("aside", { class: "card panel", "aria-label": "Details" });
  const showTiles = region(tiles, (figures) => figures.map(tile));
  const showGraph = region(canvas, (data) => (data.nodes.length > 0 ? graph(data) : noAgents()));
  const showPanel = region(panel, (data) => (data.agent ? agentPanel(data) : activity(data.events)));

  new ResizeObserver(() => fitGraph(canvas)).observe(canvas, { box: "border-box" });

  let agent;
  let needs;
  const loadNeeds = loader((outcome) => {
    needs = outcome;
    if (agent) {
      showPanel({ agent, needs });
    }
  });

  function update({ nodes, agents, events }, [selected]) {
    const byId = new Map(agents.map((each) => [each.id, each]));
    const known = nodes.filter(({ agent_ids }) => byId.has(agent_ids[0]));
    const described = known.map((node) => describeAgent(node, byId));
    showTiles(figuresOf(described));
    showGraph({ nodes: described, selected });
    fitGraph(canvas);

    const before = agent;
    agent = described.find(({ id }) => id === selected);
    if (before?.id !== agent?.id) {
      needs = undefined;
    }
    showPanel(agent ? { agent, needs } : { events });
    if (agent) {
      loadNeeds("needs", { agent: agent.agent_ids[0] });
    }
  }

  const wiring = h("section", { class: "card wiring", "aria-label": "Wiring" }, canvas, legend());
  return { element: h("div", { class: "mesh" }, tiles, wiring, panel), update };
}

function figuresOf(agents) {
  const healthy = agents.filter((agent) => agent.healthy);
  const tools = healthy.flatMap((agent) => agent.tools);
  const needs = healthy.flatMap((agent) => agent.needs);
  return [
    ["Agents healthy", healthy.length, agents.length],
    ["Tools available", tools.filter(({ available }) => available).length, tools.length],
    ["Dependencies resolved", needs.filter(({ providers }) => providers.length > 0).length, needs.length],
  ];
}

function tile([label, part, whole]) {
  const width = `${whole > 0 ? (100 * part) / whole : 0}%`;
  const meter = h("span", { class: `meter ${part < whole ? "warn" : "good"}` }, h("span", { style: { width } }));
  return h("div", { class: "card" }, h("dt", {}, label), h("dd", {}, part, h("small", {}, ` of ${whole}`), meter));
}

function noAgents() {
  return emptyState("No agents yet", "Start one with `meshctl start agent.ts`, and it appears here at once.");
}
