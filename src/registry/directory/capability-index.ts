import { compareMatches, isMatch, rank } from "../../protocol/selection.js";
import { matcherFor, matchesWildcards, queryKey, viewpointOf } from "./eligibility.js";
import type { Need, Offering, Query, Ranking, Shortlists } from "./member.js";
import { Partners } from "./partners.js";
import { Shortlist } from "./shortlist.js";

/** The queries that a change touched, each with its answer from before. */
export type Touched = Map<Query, Ranking>;

/** Brings a query's answer into line with its shortlists. */
type UpdateAnswer = (query: Query) => void;

/**
 * The tools of healthy agents by capability, and a standing answer for each distinct selector. A change costs work
 * for the selectors of the capabilities that it touches, however large the mesh is.
 */
export class CapabilityIndex {
  readonly partners = new Partners();
  readonly #offerings = new Map<string, Set<Offering>>();
  readonly #queries = new Map<string, Query>();
  /** Selectors without a capability are under undefined. */
  readonly #queriesFor = new Map<string | undefined, Set<Query>>();

  /** Healthy agents' tools of a capability, or of any capability, whether available or not. */
  *offerings(capability: string | undefined): Iterable<Offering> {
    if (capability !== undefined) {
      yield* this.#offerings.get(capability) ?? [];
    } else {
      for (const offerings of this.#offerings.values()) {
        yield* [...offerings].filter(matchesWildcards);
      }
    }
  }

  /** The standing queries that could select this tool. */
  queriesFor(offering: Offering): Query[] {
    if (offering.capability === "") {
      return [];
    }
    const wildcards = matchesWildcards(offering) ? this.#queriesFor.get(undefined) : undefined;
    return [...(this.#queriesFor.get(offering.capability) ?? []), ...(wildcards ?? [])];
  }

  /** The standing queries that could select a tool of one of these capabilities or names, or with none given, all. */
  queriesAbout(names?: readonly string[]): Query[] {
    if (!names) {
      return [...this.#queries.values()];
    }
    const keys = names.length > 0 ? [...names, undefined] : [];
    return keys.flatMap((key) => [...(this.#queriesFor.get(key) ?? [])]);
  }

  /**
   * Removes some tools, adds others, and ranks the `stale` queries afresh. Then it updates the availability of every
   * tool that requires any of these, transitively.
   */
  replace(leaving: readonly Offering[], joining: readonly Offering[], stale: readonly Query[] = []): Touched {
    const touched: Touched = new Map();
    const toReview = new Set(joining);
    const updateAnswer: UpdateAnswer = (query) => {
      const best = bestOf(query.shortlists);
      if (!touched.has(query)) {
        touched.set(query, query.best);
      }
      const flipped = (query.best.length === 0) !== (best.length === 0);
      query.best = best;
      if (flipped) {
        for (const need of query.needs) {
          if (need.required) {
            toReview.add(need.consumer);
          }
        }
      }
    };

    for (const offering of joining) {
      offering.unavailable = "is still registering";
      for (const need of offering.needs) {
        this.#subscribe(need);
      }
    }
    for (const offering of leaving) {
      removeFrom(this.#offerings, offering.capability, offering);
      for (const need of offering.needs) {
        this.#unsubscribe(need);
      }
    }
    for (const offering of leaving) {
      this.#withdraw(offering, updateAnswer);
    }
    for (const offering of joining) {
      if (offering.capability !== "") {
        addTo(this.#offerings, offering.capability, offering);
      }
    }

    for (const query of stale) {
      query.shortlists = this.#rank(query);
      updateAnswer(query);
    }
    this.#updateAvailability(toReview, updateAnswer);
    return touched;
  }

  /**
   * `toReview` is a work list, which `updateAnswer` adds to. Tools are first only published and then only withdrawn, so
   * this ends even where a partner's dependencies have closed a cycle.
   */
  #updateAvailability(toReview: Set<Offering>, updateAnswer: UpdateAnswer): void {
    const reviewed: Offering[] = [];
    for (const offering of toReview) {
      toReview.delete(offering);
      reviewed.push(offering);
      if (offering.unavailable && !missingNeedOf(offering)) {
        offering.unavailable = undefined;
        this.#publish(offering, updateAnswer);
      }
    }

    for (const offering of reviewed) {
      toReview.add(offering);
    }
    for (const offering of toReview) {
      toReview.delete(offering);
      const missing = missingNeedOf(offering);
      if (!missing) {
        continue;
      }
      const wasAvailable = !offering.unavailable;
      offering.unavailable = `required dep '${missing.selector.capability}' unresolved`;
      if (wasAvailable) {
        this.#withdraw(offering, updateAnswer);
      }
    }
  }

  #publish(offering: Offering, updateAnswer: UpdateAnswer): void {
    for (const query of this.queriesFor(offering)) {
      const verdict = query.matcher(offering);
      if (isMatch(verdict) && shortlistFor(offering, query).add(verdict)) {
        updateAnswer(query);
      }
    }
  }

  #withdraw(offering: Offering, updateAnswer: UpdateAnswer): void {
    for (const query of this.queriesFor(offering)) {
      const shortlist = shortlistFor(offering, query);
      if (!shortlist.remove(offering)) {
        continue;
      }
      if (shortlist.isDepleted) {
        query.shortlists = this.#rank(query);
      }
      updateAnswer(query);
    }
  }

  #rank({ matcher, capability, limit }: Pick<Query, "matcher" | "capability" | "limit">): Shortlists {
    const { ranked } = rank(matcher, this.offerings(capability));
    const stable = ranked.filter(({ candidate }) => !candidate.isCanary);
    const canaries = ranked.filter(({ candidate }) => candidate.isCanary);
    return { stable: new Shortlist(stable, limit), canary: new Shortlist(canaries, limit) };
  }

  #subscribe(need: Need): void {
    const { selector, limit } = need;
    const key = queryKey(need);
    let query = this.#queries.get(key);
    if (!query) {
      const matcher = matcherFor(selector, viewpointOf(need), this.partners);
      const { capability } = selector;
      const shortlists = this.#rank({ matcher, capability, limit });
      query = { key, capability, matcher, limit, needs: new Set(), shortlists, best: bestOf(shortlists) };
      this.#queries.set(key, query);
      addTo(this.#queriesFor, query.capability, query);
    }
    query.needs.add(need);
    need.query = query;
  }

  #unsubscribe(need: Need): void {
    const { query } = need;
    need.query = undefined;
    query?.needs.delete(need);
    if (!query || query.needs.size > 0) {
      return;
    }
    this.#queries.delete(query.key);
    removeFrom(this.#queriesFor, query.capability, query);
  }
}

function shortlistFor({ isCanary }: Offering, { shortlists }: Query): Shortlist<Offering> {
  return isCanary ? shortlists.canary : shortlists.stable;
}

function bestOf({ stable, canary }: Shortlists): Ranking {
  const canaries = canary.best;
  return canaries.length === 0 ? stable.best : [...stable.best, ...canaries].sort(compareMatches);
}

function missingNeedOf({ needs }: Offering): Need | undefined {
  return needs.find((need) => need.required && !need.query?.best.length);
}

function addTo<K, V>(sets: Map<K, Set<V>>, key: K, value: V): void {
  const set = sets.get(key) ?? new Set<V>();
  set.add(value);
  sets.set(key, set);
}

function removeFrom<K, V>(sets: Map<K, Set<V>>, key: K, value: V): void {
  const set = sets.get(key);
  set?.delete(value);
  if (set?.size === 0) {
    sets.delete(key);
  }
}
