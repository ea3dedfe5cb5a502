import type { Explanation, JudgedCandidate, NeedExplanation } from "../protocol/explanation.js";
import { LIMITS } from "../protocol/limits.js";
import { compileSelector, type Match, type Rejection, rank, type Selector } from "../protocol/selection.js";
import { nearest } from "../protocol/suggest.js";
import { providersOf } from "../protocol/wiring.js";
import { matchesWildcards } from "./capability-index.js";
import type { Member, Need, Offer } from "./member.js";
import { llmToolsOf, needsOf, resolve } from "./wiring.js";

type Judgement = Pick<JudgedCandidate, "verdict" | "reason">;
type Judge = (ranked: Match<Offer>[]) => (match: Match<Offer>, position: number) => Judgement;

const MAX_CANDIDATES = 200;
/** The later the stage at which a candidate fell, the closer it came. */
const CLOSEST_FIRST: Rejection["stage"][] = ["health", "version", "tags", "entity", "namespace", "capability"];

/** Ranks every tool that the registry knows at one moment, those of unhealthy agents too, and keeps the reasons. */
export class Explainer {
  readonly #offers = new Map<string, Offer[]>();

  constructor(members: Iterable<Member>) {
    for (const { healthy, offers } of members) {
      for (const offer of offers.filter(({ capability }) => capability !== "")) {
        const peers = this.#offers.get(offer.capability) ?? [];
        peers.push(healthy ? offer : { ...offer, unavailable: "is unhealthy" });
        this.#offers.set(offer.capability, peers);
      }
    }
  }

  /** What a consumer in `namespace` would get. */
  selector(selector: Selector, namespace: string): Explanation {
    return this.#explain(selector, namespace, judgeProviders);
  }

  need(need: Need): NeedExplanation {
    const { consumer, kind, required, selector } = need;
    return {
      agent_id: consumer.agentId,
      agent_name: consumer.member.name,
      function_name: consumer.tool.function_name,
      kind,
      index: needsOf(consumer, kind).indexOf(need),
      required,
      ...this.#explain(selector, consumer.namespace, kind === "llm_filter" ? judgeLlmTools(need) : judgeProviders),
    };
  }

  #explain(given: Selector, consumerNamespace: string, judge: Judge): Explanation {
    // A dependency carries options too, which play no part in selection.
    const { capability, tags, version, namespace, entity } = given;
    const selector = { capability, tags, version, namespace, entity };
    const offers =
      capability === undefined
        ? [...this.#offers.values()].flat().filter(matchesWildcards)
        : (this.#offers.get(capability) ?? []);
    const { ranked, dropped } = rank(compileSelector(selector, consumerNamespace), offers);
    dropped.sort((a, b) => CLOSEST_FIRST.indexOf(a.stage) - CLOSEST_FIRST.indexOf(b.stage) || latestFirst(a, b));

    const verdictOf = judge(ranked);
    const candidates: JudgedCandidate[] = [
      ...ranked
        .slice(0, MAX_CANDIDATES)
        .map((match, position) => ({ ...verdictOf(match, position), score: match.score, ...facts(match.candidate) })),
      ...dropped.slice(0, Math.max(0, MAX_CANDIDATES - ranked.length)).map(describeDropped),
    ];
    return {
      selector,
      resolved: ranked.length > 0,
      candidates,
      omitted: offers.length - candidates.length,
      nearest: capability && offers.length === 0 ? nearest(capability, this.#offers.keys()) : undefined,
    };
  }
}

/** Replicas are told by the tiers that the consumer itself is handed. */
const judgeProviders: Judge = (ranked) => {
  const handed = providersOf(resolve(ranked.slice(0, LIMITS.providersPerDependency)));
  return (match, position) => {
    const [winner = match] = ranked;
    const provider = handed[position];
    if (!provider) return { verdict: "unused", reason: `ranks below the best ${LIMITS.providersPerDependency}` };
    if (position === 0) return { verdict: "chosen", reason: "" };
    if (provider.tier === 0) return { verdict: "replica", reason: "shares the calls" };
    return { verdict: "fallback", reason: shortfall(match, winner) };
  };
};

/** A filter has many winners: one for each tool that the model is shown. */
const judgeLlmTools =
  (need: Need): Judge =>
  () => {
    const rankings = llmToolsOf(need.consumer).map(({ ranking }) => ranking);
    return (match) => {
      const ranking = rankings.find((each) => each.some(({ candidate }) => candidate === match.candidate));
      if (ranking?.[0].candidate === match.candidate) return { verdict: "chosen", reason: "" };
      if (ranking) return { verdict: "fallback", reason: shortfall(match, ranking[0]) };
      if (!need.consumer.member.healthy) return { verdict: "unused", reason: "matches, but the consumer is unhealthy" };
      const own = match.candidate.member.name === need.consumer.member.name;
      return { verdict: "unused", reason: own ? "is the consumer's own" : "gives way to a tool that ranks higher" };
    };
  };

/** The first thing in which a match is worse than the winner. */
function shortfall(match: Match<Offer>, winner: Match<Offer>): string {
  if (match.score !== winner.score) return `scores ${match.score}, not ${winner.score}`;
  if (match.preference.join() !== winner.preference.join()) return "has a later choice of a nested tag list";
  if (match.version?.version !== winner.version?.version) return `has a lower version than ${winner.candidate.version}`;
  return match.candidate.registeredAt > winner.candidate.registeredAt ? "registered later" : "ties, and sorts later";
}

function describeDropped({ candidate, stage, reason }: Rejection<Offer>): JudgedCandidate {
  const blocked = stage === "health" && candidate.member.healthy;
  return { verdict: "dropped", stage, reason: blocked ? `is unavailable: ${reason}` : reason, ...facts(candidate) };
}

function latestFirst(a: Rejection<Offer>, b: Rejection<Offer>): number {
  const [first, second] = [a.candidate.member, b.candidate.member];
  return Number(second.healthy) - Number(first.healthy) || second.record.updatedAt - first.record.updatedAt;
}

function facts({ agentId, member, tool, endpoint }: Offer): Omit<JudgedCandidate, keyof Judgement> {
  const { function_name, capability, version, tags } = tool;
  const { name: agent_name, healthy } = member;
  return { agent_id: agentId, agent_name, healthy, function_name, capability, version, tags, endpoint };
}
