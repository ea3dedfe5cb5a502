import { compareMatches, compileSelector, isMatch, type Match, type Matcher, rank } from "../protocol/selection.js";
import type { Need, Offer } from "./member.js";

/** The needs that ask the same thing, and their shared answer. */
export interface Query {
  readonly key: string;
  readonly capability: string | undefined;
  readonly matcher: Matcher;
  readonly limit: number;
  readonly needs: Set<Need>;
  /** The best available providers, in order. The array is replaced, never changed in place. */
  best: readonly Match<Offer>[];
}

/** The queries that a change touched, each with its answer from before. */
export type Touched = Map<Query, Query["best"]>;

/**
 * The tools of healthy agents by capability, and a standing answer for each distinct selector. A change costs work
 * for the selectors of the capabilities that it touches, however large the mesh is.
 */
export class CapabilityIndex {
  readonly #offers = new Map<string, Set<Offer>>();
  readonly #queries = new Map<string, Query>();
  /** Selectors without a capability are under undefined. */
  readonly #queriesFor = new Map<string | undefined, Set<Query>>();

  /** Healthy agents' tools of a capability, or of any capability, whether available or not. */
  *offers(capability: string | undefined): Iterable<Offer> {
    if (capability !== undefined) yield* this.#offers.get(capability) ?? [];
    else for (const offers of this.#offers.values()) yield* [...offers].filter(matchesWildcards);
  }

  /** The standing queries that could select this tool. */
  queriesFor(offer: Offer): Query[] {
    if (offer.capability === "") return [];
    const wildcards = matchesWildcards(offer) ? this.#queriesFor.get(undefined) : undefined;
    return [...(this.#queriesFor.get(offer.capability) ?? []), ...(wildcards ?? [])];
  }

  /** Takes one set of tools out and puts another in, then follows the effect on required dependencies to its end. */
  replace(leaving: readonly Offer[], joining: readonly Offer[]): Touched {
    const touched: Touched = new Map();
    const toReview = new Set(joining);
    const answer = (query: Query, best: Query["best"]): void => {
      if (!touched.has(query)) touched.set(query, query.best);
      const flipped = (query.best.length === 0) !== (best.length === 0);
      query.best = best;
      if (flipped) for (const need of query.needs) if (need.required) toReview.add(need.consumer);
    };

    for (const offer of joining) {
      offer.unavailable = "is still registering";
      for (const need of offer.needs) this.#subscribe(need);
    }
    for (const offer of leaving) {
      removeFrom(this.#offers, offer.capability, offer);
      for (const need of offer.needs) this.#unsubscribe(need);
    }
    for (const offer of leaving) this.#withdraw(offer, answer);
    for (const offer of joining) if (offer.capability !== "") addTo(this.#offers, offer.capability, offer);

    // A set visits what is added to it meanwhile, which makes this a work list.
    for (const offer of toReview) {
      toReview.delete(offer);
      const wasAvailable = !offer.unavailable;
      const missing = offer.needs.find((need) => need.required && !need.query?.best.length);
      offer.unavailable = missing && `required dep '${missing.selector.capability}' unresolved`;
      if (missing && wasAvailable) this.#withdraw(offer, answer);
      if (!missing && !wasAvailable) this.#present(offer, answer);
    }
    return touched;
  }

  #present(offer: Offer, answer: (query: Query, best: Query["best"]) => void): void {
    for (const query of this.queriesFor(offer)) {
      const verdict = query.matcher(offer);
      if (!isMatch(verdict)) continue;
      const firstWorse = query.best.findIndex((match) => compareMatches(verdict, match) < 0);
      const position = firstWorse === -1 ? query.best.length : firstWorse;
      if (position < query.limit) answer(query, query.best.toSpliced(position, 0, verdict).slice(0, query.limit));
    }
  }

  #withdraw(offer: Offer, answer: (query: Query, best: Query["best"]) => void): void {
    for (const query of this.queriesFor(offer)) {
      const rest = query.best.filter((match) => match.candidate !== offer);
      if (rest.length === query.best.length) continue;
      // Only a full list can have had providers waiting behind it.
      answer(query, query.best.length === query.limit ? this.#rank(query) : rest);
    }
  }

  #rank({ matcher, capability, limit }: Omit<Query, "best">): Query["best"] {
    return rank(matcher, this.offers(capability)).ranked.slice(0, limit);
  }

  #subscribe(need: Need): void {
    const { selector, consumer, limit } = need;
    const key = queryKey(need);
    let query = this.#queries.get(key);
    if (!query) {
      const matcher = compileSelector(selector, consumer.namespace);
      query = { key, capability: selector.capability, matcher, limit, needs: new Set(), best: [] };
      query.best = this.#rank(query);
      this.#queries.set(key, query);
      addTo(this.#queriesFor, query.capability, query);
    }
    query.needs.add(need);
    need.query = query;
  }

  #unsubscribe(need: Need): void {
    const { query } = need;
    need.query = undefined;
    if (!query?.needs.delete(need) || query.needs.size > 0) return;
    this.#queries.delete(query.key);
    removeFrom(this.#queriesFor, query.capability, query);
  }
}

/** Equal for needs that must get the same answer. */
export function queryKey({
  selector: { capability, tags, version, namespace, entity },
  consumer,
  limit,
}: Need): string {
  return JSON.stringify([capability, tags ?? [], version || "", namespace || consumer.namespace, entity || "", limit]);
}

/** MCP Mesh's runtimes register helpers of their own, which only a selector that names them should find. */
export function matchesWildcards(offer: Offer): boolean {
  return !offer.capability.startsWith("__mesh_");
}

function addTo<K, V>(sets: Map<K, Set<V>>, key: K, value: V): void {
  sets.set(key, (sets.get(key) ?? new Set<V>()).add(value));
}

function removeFrom<K, V>(sets: Map<K, Set<V>>, key: K, value: V): void {
  const set = sets.get(key);
  if (set?.delete(value) && set.size === 0) sets.delete(key);
}
