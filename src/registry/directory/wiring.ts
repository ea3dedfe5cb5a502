import { isDeepStrictEqual } from "node:util";
import type { Match } from "../../protocol/selector.js";
import type {
  Provider,
  ResolvedDependency,
  ResolvedLlmProvider,
  ResolvedLlmTool,
  Wiring,
} from "../../protocol/wiring.js";
import { agentKey, toolKey } from "./eligibility.js";
import type { Member, Need, Offering, Ranking } from "./member.js";

export const rankingOf = (need: Need): Ranking => need.query?.best ?? [];
export const needsOf = (offering: Offering, kind: Need["kind"]): Need[] =>
  offering.needs.filter((need) => need.kind === kind);

/** What a member's tools are connected to now. `ranked` may leave out some of a need's providers. */
export function wiringOf(member: Member, ranked = rankingOf): Wiring {
  const dependencies: [string, ResolvedDependency[]][] = [];
  const llmTools: [string, ResolvedLlmTool[]][] = [];
  const llmProviders: [string, ResolvedLlmProvider][] = [];
  const fullFilters: string[] = [];
  for (const offering of member.offerings) {
    const { function_name, llm_filter } = offering.tool;
    const resolved = needsOf(offering, "dependency").map((need) => resolve(ranked(need), need.selector.capability));
    if (resolved.length > 0) {
      dependencies.push([function_name, resolved]);
    }
    if (llm_filter) {
      llmTools.push([function_name, llmToolsOf(offering, ranked).map(({ ranking }) => describeLlmTool(ranking))]);
    }
    if (needsOf(offering, "llm_filter").some((need) => rankingOf(need).length >= need.limit)) {
      fullFilters.push(function_name);
    }
    const [ranking = []] = needsOf(offering, "llm_provider").map(ranked);
    if (isFilled(ranking)) {
      llmProviders.push([function_name, describeLlmProvider(ranking)]);
    }
  }
  return {
    dependencies_resolved: Object.fromEntries(dependencies),
    llm_tools: Object.fromEntries(llmTools),
    llm_providers: Object.fromEntries(llmProviders),
    ...(fullFilters.length > 0 && { full_filters: fullFilters }),
  };
}

/** Whether a consumer could tell two answers to one query apart. */
export function looksTheSame(before: Ranking, after: Ranking): boolean {
  const seen = ({ endpoint, tool, record }: Offering): unknown => [
    { endpoint, name: record.registration.name, id: record.registration.agent_id, identity: record.identity },
    record.registration.canary?.percent,
    { ...tool, dependencies: undefined, llm_filter: undefined, llm_provider: undefined },
  ];
  return (
    before.length === after.length &&
    before.every(({ candidate }, position) => {
      const other = after[position]?.candidate;
      return candidate === other || (other !== undefined && isDeepStrictEqual(seen(candidate), seen(other)));
    })
  );
}

type Filled = readonly [Match<Offering>, ...Match<Offering>[]];
const isFilled = (ranking: Ranking): ranking is Filled => ranking.length > 0;

/**
 * The tools that a consumer's LLM filter selects, each with its providers in order. A model tells tools apart by
 * name, so the best provider of a name wins it; `best_match` keeps one tool for each capability.
 */
export function llmToolsOf(consumer: Offering, ranked = rankingOf): { need: Need; ranking: Filled }[] {
  const mode = consumer.tool.llm_filter?.filter_mode;
  const tools = new Map<string, { need: Need; ranking: [Match<Offering>, ...Match<Offering>[]] }>();
  const capabilities = new Set<string>();
  const matches = needsOf(consumer, "llm_filter").flatMap((need) => ranked(need).map((match) => ({ need, match })));
  // A partner's tool from one filter must not take the name of our own from a later one.
  matches.sort((a, b) => Number(a.match.demoted === true) - Number(b.match.demoted === true));
  for (const { need, match } of matches) {
    const { candidate } = match;
    if (isHiddenFrom(consumer, candidate)) {
      continue;
    }
    const key = mode === "per_agent" ? toolKey(candidate) : candidate.tool.function_name;
    const known = tools.get(key);
    if (known) {
      const isFallback = known.need === need && known.ranking[0].candidate.capability === candidate.capability;
      if (isFallback) {
        known.ranking.push(match);
      }
    } else if (mode !== "best_match" || !capabilities.has(candidate.capability)) {
      tools.set(key, { need, ranking: [match] });
      capabilities.add(candidate.capability);
    }
  }
  return [...tools.values()];
}

/** A filter never selects the tool that has it. The broad modes leave out the rest of that agent too. */
function isHiddenFrom(consumer: Offering, { record, tool }: Offering): boolean {
  if (record.registration.name !== consumer.member.name) {
    return false;
  }
  const mode = consumer.tool.llm_filter?.filter_mode;
  return mode === "*" || mode === "per_agent" || tool.function_name === consumer.tool.function_name;
}

/** A ranking as a consumer is told it: the winner in MCP Mesh's form, with the runners-up beside it. */
export function resolve(ranking: Ranking, capability = ""): ResolvedDependency {
  const tiers = new Map<string, number>();
  const tierOf = ({ candidate, score }: Match<Offering>): number => {
    const replicaKey = `${toolKey(candidate)} ${score} ${candidate.version} ${candidate.isCanary}`;
    const tier = tiers.get(replicaKey) ?? tiers.size;
    tiers.set(replicaKey, tier);
    return tier;
  };
  const [winner, ...runnersUp] = ranking.map((match): Provider => {
    const { agentId, endpoint, tool, record } = match.candidate;
    const { canary } = record.registration;
    const stable = canary && stableTwinOf(match.candidate, ranking);
    // Only our agents register with a heartbeat interval.
    const native = record.registration.heartbeat_interval === undefined ? undefined : true;
    return {
      agent_id: agentId,
      agent_name: record.registration.name,
      endpoint,
      function_name: tool.function_name,
      capability: tool.capability,
      kwargs: tool.kwargs,
      tier: tierOf(match),
      identity: record.identity,
      native,
      canary: canary && { percent: canary.percent, beside: stable && tierOf(stable) },
    };
  });
  if (!winner) {
    return { status: "unresolved", capability, agent_id: "", endpoint: "", function_name: "" };
  }
  return { status: "available", ...winner, runners_up: runnersUp.length > 0 ? runnersUp : undefined };
}

/** The tool that a canary's is the new version of. The new version may have renamed it. */
function stableTwinOf(canary: Offering, ranking: Ranking): Match<Offering> | undefined {
  const agent = agentKey(canary.record);
  const stable = ranking.filter(({ candidate }) => !candidate.isCanary && agentKey(candidate.record) === agent);
  return stable.find(({ candidate }) => candidate.tool.function_name === canary.tool.function_name) ?? stable[0];
}

function describeLlmTool(ranking: Filled): ResolvedLlmTool {
  const { tool, namespace } = ranking[0].candidate;
  const { function_name: name, description, inputSchema = { type: "object" }, outputSchema, tags, version } = tool;
  return { ...resolve(ranking), name, namespace, description, inputSchema, outputSchema, tags, version };
}

function describeLlmProvider(ranking: Filled): ResolvedLlmProvider {
  const { function_name, kwargs, tags, version } = ranking[0].candidate.tool;
  const vendor = typeof kwargs?.vendor === "string" ? kwargs.vendor : "unknown";
  return { ...resolve(ranking), name: function_name, vendor, tags, version };
}
