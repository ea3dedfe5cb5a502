import type { Explanation, JudgedCandidate, NeedExplanation } from "../../protocol/explanation.js";
import { LIMITS } from "../../protocol/limits.js";
import { type Rejection, rank, STAGES } from "../../protocol/selection.js";
import type { Match, Selector } from "../../protocol/selector.js";
import { pickSelector } from "../../protocol/selector.js";
import { nearest } from "../../protocol/suggest.js";
import { providersOf } from "../../protocol/wiring.js";
import type { Directory } from "../directory/directory.js";
import { matcherFor, matchesWildcards, type Viewpoint, viewpointOf } from "../directory/eligibility.js";
import { isExtras, type Need, type Offering, withinLimit } from "../directory/member.js";
import type { Partners } from "../directory/partners.js";
import { llmToolsOf, needsOf, resolve } from "../directory/wiring.js";

type Judgement = Pick<JudgedCandidate, "verdict" | "reason">;
type Judge = (ranked: Match<Offering>[]) => (match: Match<Offering>, position: number) => Judgement;

const MAX_CANDIDATES = 200;
/** A candidate that was dropped at a later stage is a closer match. */
const CLOSEST_FIRST = STAGES.toReversed();

/** Ranks every tool that the registry knows at one moment, those of unhealthy agents too, and keeps the reasons. */
export class Explainer {
  readonly #offerings = new Map<string, Offering[]>();

  readonly #partners: Partners;

  constructor({ members, partners }: Directory) {
    this.#partners = partners;
    for (const { healthy, offerings } of members.values()) {
      for (const offering of offerings.filter(({ capability }) => capability !== "")) {
        const sameCapability = this.#offerings.get(offering.capability) ?? [];
        sameCapability.push(healthy ? offering : { ...offering, unavailable: "is unhealthy" });
        this.#offerings.set(offering.capability, sameCapability);
      }
    }
  }

  /** What a consumer of `entity` in `namespace` would get. */
  selector(selector: Selector, namespace: string, entity: string | undefined): Explanation {
    return this.#explain(selector, { namespace, entity }, judgeProviders);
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
      ...this.#explain(selector, viewpointOf(need), kind === "llm_filter" ? judgeLlmTools(need) : judgeProviders),
    };
  }

  #explain(given: Selector, viewpoint: Viewpoint, judge: Judge): Explanation {
    // A dependency carries options too, which play no part in selection.
    const selector = pickSelector(given);
    const { capability } = selector;
    const offerings =
      capability === undefined
        ? [...this.#offerings.values()].flat().filter((each) => matchesWildcards(each) && !isExtras(each))
        : (this.#offerings.get(capability) ?? []);
    const { ranked, dropped } = rank(matcherFor(selector, viewpoint, this.#partners), offerings);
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
      omitted: offerings.length - candidates.length,
      nearest: capability && offerings.length === 0 ? nearest(capability, this.#offerings.keys()) : undefined,
    };
  }
}

/** Tells replicas from fallbacks by the same tiers that the consumer is sent. */
const judgeProviders: Judge = (ranked) => {
  const sent = withinLimit(ranked, LIMITS.providersPerDependency);
  const handed = providersOf(resolve(sent));
  return (match, position) => {
    const [winner = match] = ranked;
    const provider = handed[sent.indexOf(match)];
    if (!provider) {
      return { verdict: "unused", reason: `ranks below the best ${LIMITS.providersPerDependency}` };
    }
    if (position === 0) {
      return { verdict: "chosen", reason: "" };
    }
    if (provider.tier === 0) {
      return { verdict: "replica", reason: "shares the calls" };
    }
    if (provider.canary?.beside === 0) {
      return { verdict: "replica", reason: `is a canary, which takes ${provider.canary.percent}% of the calls` };
    }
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
      if (ranking?.[0].candidate === match.candidate) {
        return { verdict: "chosen", reason: "" };
      }
      if (ranking) {
        return { verdict: "fallback", reason: shortfall(match, ranking[0]) };
      }
      if (!need.consumer.member.healthy) {
        return { verdict: "unused", reason: "matches, but the consumer is unhealthy" };
      }
      const own = match.candidate.member.name === need.consumer.member.name;
      return { verdict: "unused", reason: own ? "is the consumer's own" : "gives way to a tool that ranks higher" };
    };
  };

/** The first thing in which a match is worse than the winner. */
function shortfall(match: Match<Offering>, winner: Match<Offering>): string {
  if (match.demoted && !winner.demoted) {
    return `is the partner ${match.candidate.entity}'s`;
  }
  if (match.candidate.isCanary && !winner.candidate.isCanary) {
    return "is a canary";
  }
  if (match.score !== winner.score) {
    return `scores ${match.score}, not ${winner.score}`;
  }
  if (match.preference.join() !== winner.preference.join()) {
    return "has a later choice of a nested tag list";
  }
  if (match.version?.version !== winner.version?.version) {
    return `has a lower version than ${winner.candidate.version}`;
  }
  return match.candidate.registeredAt > winner.candidate.registeredAt ? "registered later" : "ties, and sorts later";
}

function describeDropped({ candidate, stage, reason }: Rejection<Offering>): JudgedCandidate {
  const blocked = stage === "health" && candidate.member.healthy;
  return { verdict: "dropped", stage, reason: blocked ? `is unavailable: ${reason}` : reason, ...facts(candidate) };
}

function latestFirst(a: Rejection<Offering>, b: Rejection<Offering>): number {
  const first = a.candidate.member;
  const second = b.candidate.member;
  return Number(second.healthy) - Number(first.healthy) || second.record.updatedAt - first.record.updatedAt;
}

function facts({ agentId, member, tool, endpoint, entity }: Offering): Omit<JudgedCandidate, keyof Judgement> {
  const { function_name, capability, version, tags } = tool;
  const { name: agent_name, healthy } = member;
  return { agent_id: agentId, agent_name, healthy, function_name, capability, version, tags, endpoint, entity };
}
