import { loader } from "../../lib/api.js";
import { h, region } from "../../lib/dom.js";
import { badge, code, emptyState, problem } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { caller } from "./caller.js";

export const toolsView = { id: "tools", title: "Tools", create };

function create() {
  const search = h("input", { type: "search", placeholder: "Filter tools", "aria-label": "Filter tools" });
  const list = h("nav", { class: "list", "aria-label": "Tools" });
  const [head, body] = [h("div", {}), h("div", {})];
  const showList = region(list, toolList);
  const showHead = region(head, ({ tool, any }) => (tool ? toolHead(tool) : nothingChosen(any)));

  let tools = [];
  let chosen;
  /** The tool and the run of its agent whose schema was last asked for. */
  let asked;

  // A form, and what was typed into it, outlives a restart of the agent unless the schema has changed.
  const showForm = region(body, ({ data, error }) => (error ? problem(error) : data && caller(data, () => chosen)));
  const loadSchema = loader((outcome) => {
    if (outcome.error) {
      asked = undefined;
    }
    if (chosen) {
      showForm(outcome);
    }
  });

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const matches = tools.filter(({ agent, function_name, name, tags, description }) => {
      const text = [agent, function_name, name, ...tags, description].join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    showList({ tools: matches, selected: chosen?.link });
  }

  function update(mesh, path) {
    const before = chosen;
    tools = toolsOf(mesh);
    chosen = tools.find(({ link }) => link === href("tools", ...path));
    filter();
    showHead({ tool: chosen, any: tools.length > 0 });
    if (before?.link !== chosen?.link) {
      showForm({});
    }
    if (chosen && (asked?.link !== chosen.link || asked.agentId !== chosen.agentId)) {
      loadSchema("schema", { agent: chosen.agentId, tool: chosen.function_name });
    }
    asked = chosen;
  }

  search.addEventListener("input", filter);
  const side = h("aside", { class: "card side" }, h("div", { class: "filters" }, search), list);
  return { element: h("div", { class: "split" }, side, h("section", { class: "card panel" }, head, body)), update };
}

function toolsOf({ nodes, agents }) {
  const byId = new Map(agents.map((agent) => [agent.id, agent]));
  return nodes.flatMap(({ id, name, agent_ids: [agentId] }) =>
    (byId.get(agentId)?.capabilities ?? []).map((tool) => ({
      ...tool,
      agent: name,
      agentId,
      agentLink: href("mesh", id),
      link: href("tools", id, tool.function_name),
    })),
  );
}

function toolList({ tools, selected }) {
  if (tools.length === 0) {
    return h("p", { class: "none" }, "No tools to show.");
  }
  return tools.map(({ link, function_name, agent, available, description }) =>
    h(
      "a",
      { class: "item", href: link, "aria-current": link === selected && "true" },
      h("span", { class: "line" }, code(function_name), available ? badge(agent) : badge("unavailable", "bad")),
      h("small", {}, description),
    ),
  );
}

function toolHead({ function_name, description, name, version, tags, agent, agentLink, unavailable_reason }) {
  return [
    h("header", { class: "panel-head" }, h("h2", {}, code(function_name))),
    description ? h("p", { class: "description" }, description) : null,
    h(
      "p",
      { class: "chips" },
      h("span", {}, "Offered by ", h("a", { href: agentLink }, agent), name ? " as" : null),
      name ? badge(`${name} ${version}`, "accent") : null,
      tags.map((tag) => badge(tag)),
    ),
    unavailable_reason && problem({ message: `Unavailable: ${unavailable_reason}.` }),
  ];
}

function nothingChosen(any) {
  if (any) {
    return emptyState("Choose a tool", "You can then call it from a form, and follow the call's trace.");
  }
  return emptyState("No tools yet", "Start an agent with `meshctl start agent.ts`.");
}
