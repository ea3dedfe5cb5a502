import { compileTags, type TagList } from "./tags.js";
import { type Constraint, parseConstraint, parseVersion, type Version } from "./versions.js";

/** What a consumer asks for. */
export interface Selector {
  /** Left out, any capability will do. */
  capability?: string;
  tags?: TagList;
  /** A constraint such as `">=2.0.0,<3.0.0"`. */
  version?: string;
  /** Where to look: the consumer's own namespace by default, or `"*"` for all. */
  namespace?: string;
  /** Only providers whose certificate this entity's CA has verified. Without TLS there are none. */
  entity?: string;
}

/** One tool of one agent, as selection sees it. */
export interface Candidate {
  agentId: string;
  namespace: string;
  entity?: string | undefined;
  capability: string;
  tags: readonly string[];
  version: string;
  /** Epoch milliseconds of the agent's first registration. */
  registeredAt: number;
  /** Why it cannot be called now, if it cannot. */
  unavailable?: string | undefined;
}

export interface Match<C extends Candidate = Candidate> {
  candidate: C;
  score: number;
  /** For each nested tag list, the position of the first member present. */
  preference: number[];
  version: Version | null;
}

export interface Rejection<C extends Candidate = Candidate> {
  candidate: C;
  stage: "capability" | "namespace" | "entity" | "tags" | "version" | "health";
  reason: string;
}

/** A selector made ready to judge many candidates. It leaves availability to `rank`. */
export type Matcher = <C extends Candidate>(candidate: C) => Match<C> | Rejection<C>;

export const isMatch = <C extends Candidate>(verdict: Match<C> | Rejection<C>): verdict is Match<C> =>
  "score" in verdict;

export function compileSelector(selector: Selector, consumerNamespace: string): Matcher {
  const namespace = selector.namespace || consumerNamespace;
  const judgeTags = compileTags(selector.tags ?? []);
  const wanted = selector.version?.trim();
  const allows = wanted ? lenientConstraint(wanted) : undefined;

  return (candidate) => {
    if (selector.capability !== undefined && candidate.capability !== selector.capability) {
      return { candidate, stage: "capability", reason: `offers "${candidate.capability}"` };
    }
    if (namespace !== "*" && candidate.namespace !== namespace) {
      return { candidate, stage: "namespace", reason: `is in the namespace "${candidate.namespace}"` };
    }
    if (selector.entity && candidate.entity !== selector.entity) {
      return {
        candidate,
        stage: "entity",
        reason: candidate.entity ? `is of the entity "${candidate.entity}"` : "has no certificate",
      };
    }
    const tags = judgeTags(candidate.tags);
    if ("reason" in tags) return { candidate, stage: "tags", reason: tags.reason };

    const version = parseVersion(candidate.version);
    if (allows && candidate.version !== wanted && !(version && allows(version))) {
      return { candidate, stage: "version", reason: `has version ${candidate.version}, not ${wanted}` };
    }
    return { candidate, score: tags.score, preference: tags.preference, version };
  };
}

/** Our agents check constraints at start-up. MCP Mesh's may send any text, which then matches only itself. */
function lenientConstraint(text: string): Constraint {
  try {
    return parseConstraint(text);
  } catch {
    return () => false;
  }
}

/** Orders the candidates that a selector accepts, best first, and says why each of the others was dropped. */
export function rank<C extends Candidate>(
  matcher: Matcher,
  candidates: Iterable<C>,
): { ranked: Match<C>[]; dropped: Rejection<C>[] } {
  const ranked: Match<C>[] = [];
  const dropped: Rejection<C>[] = [];
  for (const candidate of candidates) {
    const verdict = matcher(candidate);
    if (!isMatch(verdict)) dropped.push(verdict);
    else if (candidate.unavailable) dropped.push({ candidate, stage: "health", reason: candidate.unavailable });
    else ranked.push(verdict);
  }
  return { ranked: ranked.sort(compareMatches), dropped };
}

/** Negative when `a` is the better provider. */
export function compareMatches(a: Match, b: Match): number {
  return (
    b.score - a.score ||
    comparePreferences(a.preference, b.preference) ||
    compareVersions(b.version, a.version) ||
    a.candidate.registeredAt - b.candidate.registeredAt ||
    Number(a.candidate.agentId > b.candidate.agentId) - Number(a.candidate.agentId < b.candidate.agentId)
  );
}

function comparePreferences(a: number[], b: number[]): number {
  for (const [index, position] of a.entries()) {
    const difference = position - (b[index] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}

function compareVersions(a: Version | null, b: Version | null): number {
  return a && b ? a.compare(b) : Number(a !== null) - Number(b !== null);
}
