import { formatDuration } from "../protocol/durations.js";
import type { JsonObject } from "../protocol/json.js";
import { type AgentEntry, type ListedTool, type Resolution, toolsOf } from "../protocol/listing.js";
import { paint, printable, printableJson } from "../system/terminal.js";
import { type Cell, table } from "./table.js";

const NAMES = new Map(
  Object.entries({
    typescript: "TypeScript",
    python: "Python",
    java: "Java",
    mcp_agent: "Agent",
    api: "API",
    a2a: "A2A",
  }),
);

const named = (key: string): string => NAMES.get(key) ?? key;
const age = (time: string): string => formatDuration(Math.max(1000, Date.now() - Date.parse(time)));
const share = (part: number, whole: number): Cell => ({
  text: `${part}/${whole}`,
  style: part < whole ? "yellow" : undefined,
});
const tagsOf = ({ tags }: ListedTool): string => tags.join() || "-";
const remark = ({ unavailable }: ListedTool): Cell => ({
  text: unavailable ? `unavailable: ${unavailable}` : "",
  style: "red",
});

function health({ status, canary }: AgentEntry): Cell {
  if (status === "healthy" && canary) {
    return { text: `healthy, canary ${canary.aborted ? "aborted" : `${canary.percent}%`}`, style: "yellow" };
  }
  return { text: status, style: status === "healthy" ? "green" : "red" };
}

export function agentsView(agents: readonly AgentEntry[], { wide, deps }: { wide: boolean; deps: boolean }): string {
  const columns: [title: string, shown: boolean, cell: (agent: AgentEntry) => Cell][] = [
    ["NAME", true, ({ id }) => id],
    ["RUNTIME", true, ({ runtime }) => named(runtime)],
    ["TYPE", true, ({ agent_type }) => named(agent_type)],
    ["STATUS", true, health],
    ["DEPS", deps, (agent) => share(agent.dependencies_resolved, agent.total_dependencies)],
    ["CAPS", true, (agent) => share(toolsOf(agent).filter((tool) => !tool.unavailable).length, toolsOf(agent).length)],
    ["ENDPOINT", true, ({ endpoint }) => endpoint.replace(/^https?:\/\//, "")],
    ["AGE", true, ({ created_at }) => age(created_at)],
    ["LAST SEEN", true, ({ last_seen }) => age(last_seen)],
    ["NAMESPACE", wide, ({ namespace }) => namespace ?? "-"],
    ["ENTITY", wide && agents.some(({ entity_id }) => entity_id), ({ entity_id }) => entity_id ?? "-"],
    ["VERSION", wide, ({ version }) => version || "-"],
    ["CAPABILITIES", wide, (agent) => [...new Set(toolsOf(agent).map((tool) => tool.capability))].join()],
  ];
  const shown = columns.filter(([, wanted]) => wanted);
  return table(
    shown.map(([title]) => title),
    agents.map((agent) => shown.map(([, , cell]) => cell(agent))),
  );
}

export function toolsView(tools: readonly ListedTool[]): string {
  const rows = tools.map((each) => [
    each.tool.function_name,
    each.agentId,
    each.capability,
    tagsOf(each),
    remark(each),
  ]);
  return table(["TOOL", "AGENT", "CAPABILITY", "TAGS", ""], rows);
}

export function toolView(listed: ListedTool, schema: JsonObject | undefined): string {
  const { tool, agentId, unavailable } = listed;
  const facts = table(
    [],
    [
      ["Tool:", tool.function_name],
      ["Agent:", agentId],
      ["Capability:", tool.name],
      ["Version:", tool.version],
      ["Tags:", tagsOf(listed)],
      ["Description:", tool.description || "-"],
      ["Availability:", unavailable ? remark(listed) : "available"],
    ],
  );
  return `${facts}\n\nInput schema:\n${schema ? printableJson(schema, 2) : "(not published)"}`;
}

/** `all` is the mesh's agents, by which it names the entity of each provider that is not of this agent's. */
export function agentView(agent: AgentEntry, all: readonly AgentEntry[]): string {
  const facts = table(
    [],
    [
      ["Status:", health(agent)],
      ["Name:", agent.name],
      ...(agent.description ? [["Description:", agent.description]] : []),
      ["Type:", `${named(agent.agent_type)} (${named(agent.runtime)})`],
      ["Version:", agent.version || "-"],
      ["Namespace:", agent.namespace ?? "-"],
      ...(agent.entity_id ? [["Entity:", agent.entity_id]] : []),
      ["Endpoint:", agent.endpoint],
      ["Last seen:", `${age(agent.last_seen)} ago`],
    ],
    "  ",
  );
  const tools = toolsOf(agent).map((each) => [
    each.capability,
    each.tool.function_name,
    each.version,
    tagsOf(each),
    remark(each),
  ]);
  const provider = ({ provider_agent_id, mcp_tool, endpoint }: Resolution): Cell[] => {
    if (!provider_agent_id) {
      return [{ text: "unresolved", style: "red" }, ""];
    }
    const entity = all.find(({ id }) => id === provider_agent_id)?.entity_id;
    const owner = entity && entity !== agent.entity_id ? ` (entity ${entity})` : "";
    return [`${provider_agent_id}:${mcp_tool}${owner}`, endpoint ?? ""];
  };
  const needs = [
    ...(agent.dependency_resolutions ?? []).map((each) => [each.capability, each.function_name, ...provider(each)]),
    ...(agent.llm_provider_resolutions ?? []).map((each) => [
      each.required_capability,
      each.function_name,
      ...provider(each),
    ]),
    ...(agent.llm_tool_resolutions ?? []).map((each) => [
      each.provider_capability ?? each.filter_capability,
      each.function_name,
      ...provider(each),
    ]),
  ];
  const sections = [
    `${paint("bold", printable(agent.id))}\n${facts}`,
    tools.length > 0 && table(["CAPABILITY", "TOOL", "VERSION", "TAGS", ""], tools, "  "),
    needs.length > 0 && table(["DEPENDENCY", "FOR", "PROVIDER", "ENDPOINT"], needs, "  "),
  ];
  return sections.filter(Boolean).join("\n\n");
}
