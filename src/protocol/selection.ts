import { type Candidate, compileStages, type Match, SELECTOR_FIELDS, type Selector } from "./selector.js";

/** The stages at which a candidate may be dropped, in order. */
export const STAGES = [...SELECTOR_FIELDS, "health"] as const;

export interface Rejection<C extends Candidate = Candidate> {
  candidate: C;
  stage: (typeof STAGES)[number];
  reason: string;
}

/** A selector made ready to judge many candidates. It leaves availability to `rank`. */
export type Matcher<C extends Candidate = Candidate> = (candidate: C) => Match<C> | Rejection<C>;

export function isMatch<C extends Candidate>(verdict: Match<C> | Rejection<C>): verdict is Match<C> {
  return "score" in verdict;
}

export function compileSelector<C extends Candidate>(selector: Selector, consumerNamespace: string): Matcher<C> {
  const stages = compileStages(selector, consumerNamespace);
  return (candidate) => {
    const match: Match<C> = { candidate, score: 0, preference: [], version: null };
    for (const { stage, test } of stages) {
      const reason = test(candidate, match);
      if (reason !== undefined) {
        return { candidate, stage, reason };
      }
    }
    return match;
  };
}

/** Orders the candidates that a selector accepts, best first, and says why each of the others was dropped. */
export function rank<C extends Candidate>(
  matcher: Matcher<C>,
  candidates: Iterable<C>,
): { ranked: Match<C>[]; dropped: Rejection<C>[] } {
  const ranked: Match<C>[] = [];
  const dropped: Rejection<C>[] = [];
  for (const candidate of candidates) {
    const verdict = matcher(candidate);
    if (!isMatch(verdict)) {
      dropped.push(verdict);
    } else if (candidate.unavailable) {
      dropped.push({ candidate, stage: "health", reason: candidate.unavailable });
    } else {
      ranked.push(verdict);
    }
  }
  return { ranked: ranked.sort(compareMatches), dropped };
}

/** Negative when `a` is the better provider. */
export function compareMatches(a: Match, b: Match): number {
  return (
    Number(a.demoted === true) - Number(b.demoted === true) ||
    Number(a.candidate.isCanary === true) - Number(b.candidate.isCanary === true) ||
    b.score - a.score ||
    comparePreferences(a.preference, b.preference) ||
    compareVersions(b, a) ||
    a.candidate.registeredAt - b.candidate.registeredAt ||
    compareIds(a.candidate.agentId, b.candidate.agentId)
  );
}

function comparePreferences(a: number[], b: number[]): number {
  for (const [index, position] of a.entries()) {
    const difference = position - (b[index] ?? 0);
    if (difference !== 0) {
      return difference;
    }
  }
  return 0;
}

/** Text that is no version sorts below every version. */
function compareVersions(a: Match, b: Match): number {
  // Replicas are the usual case, and text is quicker to compare.
  if (a.candidate.version === b.candidate.version) {
    return 0;
  }
  if (a.version && b.version) {
    return a.version.compare(b.version);
  }
  return Number(a.version !== null) - Number(b.version !== null);
}

/** By code unit, so that the order does not depend on a machine's locale. */
function compareIds(a: string, b: string): number {
  if (a === b) {
    return 0;
  }
  return a < b ? -1 : 1;
}
