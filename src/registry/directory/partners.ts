import { fitsPattern, type Rights } from "../../protocol/partners.js";
import type { Selector } from "../../protocol/selector.js";
import type { Member, Offering } from "./member.js";

/** Who asks for a provider, as far as the rules for partners care. */
export interface Asker {
  entity: string | undefined;
  /** It keeps each agent's tools apart, as the gateway does, so no tool can stand in for another. */
  perAgent?: boolean;
}

/** Whether a partner's tool competes with ours, ranks after all of ours, or is not offered, and then why not. */
export type Standing = "equal" | "last" | { withheld: string };

/** The partners' rights, and the names that our own entity has claimed by offering them. */
export class Partners {
  #ownEntity: string | undefined;
  rights: ReadonlyMap<string, Rights> = new Map();
  /** For each capability and tool name, how many tools of our own agents have it, healthy or not. */
  readonly #claims = new Map<string, number>();

  get anyRestricted(): boolean {
    return [...this.rights.values()].some(({ restricted }) => restricted);
  }

  /** Takes the entities as they are now, and counts the claims of `members` afresh. */
  reset(ownEntity: string | undefined, rights: ReadonlyMap<string, Rights>, members: Iterable<Member>): void {
    this.#ownEntity = ownEntity;
    this.rights = rights;
    this.#claims.clear();
    for (const { offerings } of members) {
      this.updateClaims([], offerings);
    }
  }

  isPartner(entity: string | undefined): boolean {
    return entity !== undefined && this.rights.has(entity);
  }

  isRestricted(entity: string | undefined): boolean {
    return entity !== undefined && this.rights.get(entity)?.restricted === true;
  }

  /** Gives the names that have just been claimed, or are no longer. */
  updateClaims(leaving: readonly Offering[], joining: readonly Offering[]): string[] {
    const changes = new Map<string, number>();
    for (const name of this.#namesClaimedBy(leaving)) {
      changes.set(name, (changes.get(name) ?? 0) - 1);
    }
    for (const name of this.#namesClaimedBy(joining)) {
      changes.set(name, (changes.get(name) ?? 0) + 1);
    }

    const flipped: string[] = [];
    for (const [name, change] of changes) {
      const before = this.#claims.get(name) ?? 0;
      const after = before + change;
      if (after > 0) {
        this.#claims.set(name, after);
      } else {
        this.#claims.delete(name);
      }
      if (before === 0 || after === 0) {
        flipped.push(name);
      }
    }
    return flipped;
  }

  /** Whether a name would be left to the partners if this member were forgotten. */
  holdsLastClaim({ offerings }: Member): boolean {
    const held = new Map<string, number>();
    for (const name of this.#namesClaimedBy(offerings)) {
      held.set(name, (held.get(name) ?? 0) + 1);
    }
    return [...held].some(([name, count]) => this.#claims.get(name) === count);
  }

  standing({ entity, capability, tool }: Offering, selector: Selector, asker: Asker): Standing {
    const rights = entity === undefined ? undefined : this.rights.get(entity);
    if (!rights?.restricted || entity === asker.entity) {
      return "equal";
    }
    const { mayOffer } = rights;
    if (mayOffer && !mayOffer.some((pattern) => fitsPattern(pattern, capability))) {
      return { withheld: `is not among what the partner ${entity} may offer` };
    }
    if (selector.entity === entity) {
      return "equal";
    }

    // A selector without a capability has room for only so many tools, so ours always come first there.
    const isBroad = selector.capability === undefined;
    if (mayOffer || selector.entity === "*") {
      return isBroad ? "last" : "equal";
    }
    if (asker.perAgent) {
      return "last";
    }
    // Such a selector's tools are told apart by name, so there a name can stand in for ours too.
    const names = isBroad ? [capability, tool.function_name] : [capability];
    const claimed = names.find((name) => this.#claims.has(name));
    return claimed === undefined
      ? "last"
      : { withheld: `is the partner ${entity}'s, and we offer ${claimed} ourselves` };
  }

  #namesClaimedBy(offerings: readonly Offering[]): string[] {
    const own = offerings.filter(({ entity, capability }) => entity && entity === this.#ownEntity && capability);
    return own.flatMap(({ capability, tool }) => [capability, tool.function_name]);
  }
}
