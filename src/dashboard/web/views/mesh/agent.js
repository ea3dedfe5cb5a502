import { h } from "../../lib/dom.js";
import { runtimeName } from "../../lib/format.js";
import { badge, code, facts, problem, section } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";

const VERDICT_TONES = { chosen: "good", replica: "good", fallback: "plain", unused: "plain", dropped: "bad" };

/** A node of the graph with what the listing adds. It leaves out the times, which change with every heartbeat. */
export function describeAgent(node, agentsById) {
  const replicas = node.agent_ids.flatMap((id) => agentsById.get(id) ?? []);
  const [{ description, runtime, version, entity_id, capabilities }] = replicas;
  return {
    ...node,
    description,
    runtime: runtimeName(runtime),
    version,
    entity: entity_id,
    tools: capabilities ?? [],
    endpoints: replicas.map(({ endpoint }) => endpoint),
    health: healthOf(node),
  };
}

function healthOf({ healthy, needs }) {
  if (!healthy) {
    return { tone: "bad", text: "unhealthy" };
  }
  const lacking = needs.some(({ providers }) => providers.length === 0);
  return lacking ? { tone: "warn", text: "lacks a provider" } : { tone: "good", text: "healthy" };
}

export function agentPanel({ agent, needs }) {
  const lines = (texts) => texts.map((text) => h("div", {}, code(text)));
  return [
    h(
      "header",
      { class: "panel-head" },
      h("h2", {}, agent.name),
      badge(agent.health.text, agent.health.tone),
      h("a", { class: "quiet", href: href("mesh"), "aria-label": "Close the details" }, "✕"),
    ),
    agent.description ? h("p", { class: "description" }, agent.description) : null,
    facts(
      ["Id", lines(agent.agent_ids)],
      ["Endpoint", lines(agent.endpoints)],
      ["Runtime", agent.runtime],
      ["Version", agent.version],
      ["Namespace", agent.namespace],
      ["Entity", agent.entity],
    ),
    agent.tools.length > 0 &&
      section(
        "Tools",
        agent.tools.map((tool) => toolLink(agent, tool)),
      ),
    needs?.error && problem(needs.error),
    needs?.data?.length > 0 && section("Dependencies", needs.data.map(explanation)),
  ];
}

function toolLink({ id }, { function_name, description, version, unavailable_reason }) {
  return h(
    "a",
    { class: "item boxed", href: href("tools", id, function_name) },
    h(
      "span",
      { class: "line" },
      code(function_name),
      unavailable_reason ? badge("unavailable", "bad") : badge(version),
    ),
    h("small", {}, unavailable_reason ?? description),
  );
}

function explanation({ function_name, selector, required, candidates, omitted, problem: message }) {
  const candidate = ({ verdict, agent_name, agent_id, score, reason }) =>
    h(
      "li",
      { title: agent_id },
      badge(verdict, VERDICT_TONES[verdict]),
      h("span", {}, agent_name),
      h("small", {}, reason || `scores ${score}`),
    );
  return h(
    "div",
    { class: "need boxed" },
    code(selector),
    h("small", {}, `${required ? "required by" : "optional for"} ${function_name}`),
    h("ul", {}, candidates.map(candidate)),
    omitted > 0 && h("small", {}, `and ${omitted} more`),
    message && problem({ message }),
  );
}
