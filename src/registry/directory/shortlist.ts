import { compareMatches } from "../../protocol/selection.js";
import type { Candidate, Match } from "../../protocol/selector.js";

/**
 * The first `limit` matches of a ranking, and up to as many again in reserve. When a provider leaves, the reserve fills
 * its place, so that all the providers need to be ranked again only when that has run out.
 */
export class Shortlist<C extends Candidate> {
  readonly #limit: number;
  /** Always the start of the whole ranking, with no gaps. */
  readonly #matches: Match<C>[];
  /** The whole ranking may go on after `#matches`. */
  #isCut: boolean;

  constructor(ranked: readonly Match<C>[], limit: number) {
    this.#limit = limit;
    this.#matches = ranked.slice(0, this.#capacity);
    this.#isCut = ranked.length > this.#capacity;
  }

  get #capacity(): number {
    return 2 * this.#limit;
  }

  get best(): Match<C>[] {
    return this.#matches.slice(0, this.#limit);
  }

  /** Whether `best` may lack matches that only a new ranking would find. */
  get isDepleted(): boolean {
    return this.#isCut && this.#matches.length < this.#limit;
  }

  /** Says whether that has changed `best`. */
  add(match: Match<C>): boolean {
    const position = this.#matches.findLastIndex((other) => compareMatches(other, match) <= 0) + 1;
    if (this.#isCut && position === this.#matches.length) {
      // Some of those that were cut off may be better.
      return false;
    }
    this.#matches.splice(position, 0, match);
    if (this.#matches.length > this.#capacity) {
      this.#matches.pop();
      this.#isCut = true;
    }
    return position < this.#limit;
  }

  /** Says whether that has changed `best`. */
  remove(candidate: C): boolean {
    const position = this.#matches.findIndex((match) => match.candidate === candidate);
    if (position === -1) {
      return false;
    }
    this.#matches.splice(position, 1);
    return position < this.#limit;
  }
}
