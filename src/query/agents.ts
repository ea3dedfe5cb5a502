import { MeshError } from "../protocol/errors.js";
import { type AgentEntry, type ListedTool, toolsOf } from "../protocol/listing.js";
import { didYouMean } from "../protocol/suggest.js";

/**
 * The agents with exactly this id or name; failing that, those whose id starts with it, in any case. A partner chooses
 * its own names, so its agents come after all of ours, and only by their whole id or name.
 */
export function matchAgents(agents: readonly AgentEntry[], wanted: string): AgentEntry[] {
  const isExact = ({ id, name }: AgentEntry): boolean => id === wanted || name === wanted;
  const ours = agents.filter(({ restricted }) => !restricted);
  const choices = [
    ours.filter(isExact),
    ours.filter(({ id }) => id.startsWith(wanted.toLowerCase())),
    agents.filter(isExact),
  ];
  const matches = choices.find((choice) => choice.length > 0) ?? [];
  if (matches.length > 0) {
    return matches;
  }
  throw new MeshError(`No agent is named "${wanted}".`, {
    code: "NOT_FOUND",
    hint:
      didYouMean(
        wanted,
        agents.map(({ name }) => name),
      ) ?? "`meshctl list` shows the agents.",
  });
}

/** The tools that `[agent:]name` means: those with that name, or else those with that capability. */
export function matchTools(agents: readonly AgentEntry[], target: string): ListedTool[] {
  const named = (tools: ListedTool[], name: string): ListedTool[] => {
    const byName = tools.filter(({ tool }) => tool.function_name === name);
    return byName.length > 0 ? byName : tools.filter(({ capability }) => capability === name);
  };
  // A tool's own name may hold a colon, but a partner's must not pass for `agent:tool`.
  const eligible = agents.filter(({ restricted }) => !restricted || !target.includes(":"));
  const offered = eligible.flatMap(toolsOf).filter(({ tool }) => !tool.withheld_reason);
  const whole = named(offered, target);
  if (whole.length > 0) {
    return whole;
  }

  const [, agent, name = target] = /^([^:]+):(.*)$/s.exec(target) ?? [];
  const tools = agent ? matchAgents(agents, agent).flatMap(toolsOf) : offered;
  const matches = name ? named(tools, name) : [];
  if (matches.length > 0) {
    return matches;
  }
  const known = tools.flatMap(({ tool, capability }) => [tool.function_name, capability]);
  throw new MeshError(`no agent found with tool '${name}'${agent ? ` among '${agent}'` : ""}`, {
    code: "NOT_FOUND",
    hint: didYouMean(name, known) ?? "`meshctl list --tools` shows the tools.",
  });
}

/** Agents of one name keep the order in which they registered. */
export function byName(agents: readonly AgentEntry[]): AgentEntry[] {
  return agents.toSorted((a, b) => a.name.localeCompare(b.name, "en"));
}
