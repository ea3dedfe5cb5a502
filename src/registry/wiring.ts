import { isDeepStrictEqual } from "node:util";
import type { Match } from "../protocol/selection.js";
import type { Provider, ResolvedDependency, ResolvedLlmProvider, ResolvedLlmTool, Wiring } from "../protocol/wiring.js";
import type { Query } from "./capability-index.js";
import type { Member, Need, Offer } from "./member.js";

type Ranking = Query["best"];

export const rankingOf = (need: Need): Ranking => need.query?.best ?? [];
export const needsOf = (offer: Offer, kind: Need["kind"]): Need[] => offer.needs.filter((need) => need.kind === kind);

/** What a member's tools are connected to now. */
export function wiringOf(member: Member): Wiring {
  const dependencies: [string, ResolvedDependency[]][] = [];
  const llmTools: [string, ResolvedLlmTool[]][] = [];
  const llmProviders: [string, ResolvedLlmProvider][] = [];
  const fullFilters: string[] = [];
  for (const offer of member.offers) {
    const { function_name, llm_filter } = offer.tool;
    const slots = needsOf(offer, "dependency").map((need) => resolve(rankingOf(need), need.selector.capability));
    if (slots.length > 0) dependencies.push([function_name, slots]);
    if (llm_filter) llmTools.push([function_name, llmToolsOf(offer).map(({ ranking }) => describeLlmTool(ranking))]);
    if (needsOf(offer, "llm_filter").some((need) => rankingOf(need).length === need.limit))
      fullFilters.push(function_name);
    const [ranking = []] = needsOf(offer, "llm_provider").map(rankingOf);
    if (isFilled(ranking)) llmProviders.push([function_name, describeLlmProvider(ranking)]);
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
  const seen = ({ endpoint, tool, record }: Offer): unknown => [
    { endpoint, name: record.registration.name, id: record.registration.agent_id, identity: record.identity },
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

type Filled = readonly [Match<Offer>, ...Match<Offer>[]];
const isFilled = (ranking: Ranking): ranking is Filled => ranking.length > 0;

/**
 * The tools that a consumer's LLM filter selects, each with its providers in order. A model tells tools apart by
 * name, so the best provider of a name wins it; `best_match` keeps one tool for each capability.
 */
export function llmToolsOf(consumer: Offer): { need: Need; ranking: Filled }[] {
  const mode = consumer.tool.llm_filter?.filter_mode;
  const tools = new Map<string, { need: Need; ranking: [Match<Offer>, ...Match<Offer>[]] }>();
  const capabilities = new Set<string>();
  for (const need of needsOf(consumer, "llm_filter")) {
    for (const match of rankingOf(need)) {
      const { tool, capability, record } = match.candidate;
      const sameAgent = record.registration.name === consumer.member.name;
      if (sameAgent && (mode === "*" || mode === "per_agent" || tool.function_name === consumer.tool.function_name))
        continue;
      const key =
        mode === "per_agent"
          ? `${match.candidate.entity} ${match.candidate.namespace} ${record.registration.name} ${tool.function_name}`
          : tool.function_name;
      const known = tools.get(key);
      if (known?.need === need && known.ranking[0].candidate.capability === capability) known.ranking.push(match);
      if (known || (mode === "best_match" && capabilities.has(capability))) continue;
      tools.set(key, { need, ranking: [match] });
      capabilities.add(capability);
    }
  }
  return [...tools.values()];
}

export function resolve(ranking: Ranking, capability = ""): ResolvedDependency {
  const tiers = new Map<string, number>();
  const [winner, ...runnersUp] = ranking.map(({ candidate, score }): Provider => {
    const { agentId, endpoint, tool, record, version, namespace } = candidate;
    const replicaKey = `${candidate.entity} ${namespace} ${record.registration.name} ${score} ${version} ${tool.function_name}`;
    const tier = tiers.get(replicaKey) ?? tiers.size;
    tiers.set(replicaKey, tier);
    const { function_name, kwargs } = tool;
    return {
      agent_id: agentId,
      endpoint,
      function_name,
      capability: tool.capability,
      kwargs,
      tier,
      identity: record.identity,
      // Only our agents say how often they beat.
      native: record.registration.heartbeat_interval !== undefined || undefined,
    };
  });
  if (!winner) return { status: "unresolved", capability, agent_id: "", endpoint: "", function_name: "" };
  return { status: "available", ...winner, runners_up: runnersUp.length > 0 ? runnersUp : undefined };
}

function describeLlmTool(ranking: Filled): ResolvedLlmTool {
  const {
    function_name,
    description,
    inputSchema = { type: "object" },
    outputSchema,
    tags,
    version,
  } = ranking[0].candidate.tool;
  const agent_name = ranking[0].candidate.record.registration.name;
  return {
    ...resolve(ranking),
    name: function_name,
    agent_name,
    namespace: ranking[0].candidate.namespace,
    description,
    inputSchema,
    outputSchema,
    tags,
    version,
  };
}

function describeLlmProvider(ranking: Filled): ResolvedLlmProvider {
  const { function_name, kwargs, tags, version } = ranking[0].candidate.tool;
  const vendor = typeof kwargs?.vendor === "string" ? kwargs.vendor : "unknown";
  return { ...resolve(ranking), name: function_name, vendor, tags, version };
}
