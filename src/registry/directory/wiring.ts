import { isDeepStrictEqual } from "node:util";
import type { Match } from "../../protocol/selector.js";
import { type Provider, type ResolvedDependency, resolvedFrom, type Wiring } from "../../protocol/wiring.js";
import type { LlmProviderDetails, LlmToolDetails } from "../../protocol/wiring-changes.js";
import type { AgentRecord } from "../stores/store.js";
import { agentKey, toolKey } from "./eligibility.js";
import { isExtras, type Member, type Need, type Offering, type Ranking } from "./member.js";

export const rankingOf = (need: Need): Ranking => need.query?.best ?? [];
export const needsOf = (offering: Offering, kind: Need["kind"]): Need[] =>
  offering.needs.filter((need) => need.kind === kind);

export type Filled = readonly [Match<Offering>, ...Match<Offering>[]];
export const isFilled = (ranking: Ranking): ranking is Filled => ranking.length > 0;

/** What a member's tools are connected to at one moment, by the tool's name. It shares its rankings with the index. */
export interface Snapshot {
  dependencies: Map<string, { capability: string | undefined; ranking: Ranking }[]>;
  llmProviders: Map<string, Filled>;
  /** The tools that each filter selects, in order, by what tells them apart. */
  llmTools: Map<string, Map<string, Filled>>;
  fullFilters: string[];
}

/** `ranked` may leave out some of a need's providers. */
export function snapshotOf(member: Member, ranked = rankingOf): Snapshot {
  const snapshot: Snapshot = { dependencies: new Map(), llmProviders: new Map(), llmTools: new Map(), fullFilters: [] };
  for (const offering of member.offerings) {
    const { function_name, llm_filter } = offering.tool;
    const dependencies = needsOf(offering, "dependency");
    if (dependencies.length > 0) {
      const answers = dependencies.map((need) => ({ capability: need.selector.capability, ranking: ranked(need) }));
      snapshot.dependencies.set(function_name, answers);
    }
    if (llm_filter) {
      const tools = llmToolsOf(offering, ranked);
      snapshot.llmTools.set(function_name, new Map(tools.map(({ key, ranking }) => [key, ranking])));
    }
    if (needsOf(offering, "llm_filter").some((need) => rankingOf(need).length >= need.limit)) {
      snapshot.fullFilters.push(function_name);
    }
    const [ranking = []] = needsOf(offering, "llm_provider").map(ranked);
    if (isFilled(ranking)) {
      snapshot.llmProviders.set(function_name, ranking);
    }
  }
  return snapshot;
}

/** The parts of a wiring that are for LLMs. */
export function describeLlmWiring({ llmTools, llmProviders, fullFilters }: Snapshot): Wiring {
  const describeTool = (ranking: Filled) => ({ ...resolve(ranking), ...llmToolDetails(ranking) });
  const describeModel = (ranking: Filled) => ({ ...resolve(ranking), ...llmProviderDetails(ranking) });
  const tools = [...llmTools].map(([name, selected]) => [name, [...selected.values()].map(describeTool)] as const);
  const providers = [...llmProviders].map(([name, ranking]) => [name, describeModel(ranking)] as const);
  return {
    llm_tools: Object.fromEntries(tools),
    llm_providers: Object.fromEntries(providers),
    full_filters: fullFilters.length > 0 ? fullFilters : undefined,
  };
}

/** Whether a consumer could tell two answers to one query apart. */
export function looksTheSame(before: Ranking, after: Ranking): boolean {
  return before.length === after.length && before.every((match, position) => looksLike(match, after[position]));
}

function looksLike(match: Match<Offering>, other: Match<Offering> | undefined): boolean {
  // Of the tools of several LLM filters, the demoted ones come last.
  if (match.candidate.agentId !== other?.candidate.agentId || match.demoted !== other.demoted) {
    return false;
  }
  const seen = ({ endpoint, namespace, tool, record }: Offering): unknown => [
    { endpoint, namespace, name: record.registration.name, identity: record.identity, native: isNative(record) },
    record.registration.canary?.percent,
    { ...tool, dependencies: undefined, llm_filter: undefined, llm_provider: undefined },
  ];
  return match.candidate === other.candidate || isDeepStrictEqual(seen(match.candidate), seen(other.candidate));
}

/** Only our agents register with a heartbeat interval. */
function isNative({ registration }: AgentRecord): boolean {
  return registration.heartbeat_interval !== undefined;
}

/**
 * The tools that a consumer's LLM filter selects, each with its providers in order. A model tells tools apart by
 * name, so the best provider of a name wins it; `best_match` keeps one tool for each capability.
 */
export function llmToolsOf(consumer: Offering, ranked = rankingOf): { key: string; need: Need; ranking: Filled }[] {
  const mode = consumer.tool.llm_filter?.filter_mode;
  const tools = new Map<string, { key: string; need: Need; ranking: [Match<Offering>, ...Match<Offering>[]] }>();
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
      tools.set(key, { key, need, ranking: [match] });
      capabilities.add(candidate.capability);
    }
  }
  return [...tools.values()];
}

/**
 * A filter never selects the tool that has it, and the broad modes leave out the rest of that agent too. No model sees
 * a tool that its server keeps for MCP apps.
 */
function isHiddenFrom(consumer: Offering, { record, tool }: Offering): boolean {
  const mode = consumer.tool.llm_filter?.filter_mode;
  if (record.registration.name !== consumer.member.name) {
    // A gateway lists such a tool, because its client may be the host of the app that calls it.
    return tool.kwargs?.only_for_apps === true && mode !== "per_agent";
  }
  return mode === "*" || mode === "per_agent" || tool.function_name === consumer.tool.function_name;
}

/** A ranking as a consumer is told it: the winner in MCP Mesh's form, with the runners-up beside it. */
export function resolve(ranking: Ranking, capability?: string): ResolvedDependency {
  const tiers = tiersOf(ranking);
  const providers = ranking.map((match) => describeProvider(match, ranking, tiers));
  return resolvedFrom(providers, capability);
}

/** The tier of each match, in order. Replicas share one. */
export type Tiers = readonly number[];

export function tiersOf(ranking: Ranking): Tiers {
  const tiers = new Map<string, number>();
  return ranking.map((match) => {
    const key = replicaKeyOf(match);
    const tier = tiers.get(key) ?? tiers.size;
    tiers.set(key, tier);
    return tier;
  });
}

/** A match outlasts many changes to its ranking, and making its key is the larger part of describing it. */
const replicaKeys = new WeakMap<Match<Offering>, string>();

function replicaKeyOf(match: Match<Offering>): string {
  let key = replicaKeys.get(match);
  if (key === undefined) {
    const { candidate, score } = match;
    key = [toolKey(candidate), score, candidate.version, candidate.isCanary].join(" ");
    replicaKeys.set(match, key);
  }
  return key;
}

/** One match of a ranking, whose tiers are given. */
export function describeProvider(match: Match<Offering>, ranking: Ranking, tiers: Tiers): Provider {
  const { agentId, endpoint, tool, record } = match.candidate;
  const { canary } = record.registration;
  const stable = canary && stableTwinOf(match.candidate, ranking);
  return {
    agent_id: agentId,
    agent_name: record.registration.name,
    endpoint,
    function_name: tool.function_name,
    capability: tool.capability,
    kwargs: tool.kwargs,
    tier: tiers[ranking.indexOf(match)],
    identity: record.identity,
    native: isNative(record) || undefined,
    canary: canary && { percent: canary.percent, beside: stable && tiers[ranking.indexOf(stable)] },
  };
}

/** The tool that a canary's is the new version of. The new version may have renamed it. */
function stableTwinOf(canary: Offering, ranking: Ranking): Match<Offering> | undefined {
  const agent = agentKey(canary.record);
  const stable = ranking.filter(({ candidate }) => !candidate.isCanary && agentKey(candidate.record) === agent);
  return stable.find(({ candidate }) => candidate.tool.function_name === canary.tool.function_name) ?? stable[0];
}

export function llmToolDetails(ranking: Filled): LlmToolDetails {
  const { tool, namespace } = ranking[0].candidate;
  const { function_name: name, description, inputSchema = { type: "object" }, outputSchema, tags, version } = tool;
  return { name, namespace, description, inputSchema, outputSchema, tags, version };
}

export function llmProviderDetails(ranking: Filled): LlmProviderDetails {
  const { function_name, kwargs, tags, version } = ranking[0].candidate.tool;
  const vendor = typeof kwargs?.vendor === "string" ? kwargs.vendor : "unknown";
  return { name: function_name, vendor, tags, version };
}

/** The same as people see them, without the entries by which a gateway finds resources and prompts. */
export function shownLlmToolsOf(consumer: Offering): ReturnType<typeof llmToolsOf> {
  return llmToolsOf(consumer).filter(({ ranking }) => !isExtras(ranking[0].candidate));
}
