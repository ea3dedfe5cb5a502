import { LIMITS } from "../../protocol/limits.js";
import type { Logger } from "../../system/log.js";
import { LogThrottle } from "../../system/log-throttle.js";
import { DepartedList } from "./departed-list.js";
import type { Member } from "./member.js";

/** What the directory does with a departed agent for which there is no room. */
interface Eviction {
  isNeededForClaim(member: Member): boolean;
  keepNamesOnly(member: Member): void;
  forget(member: Member): void;
}

/** The unhealthy agents: the latest ones whole, and the names of older ones that keep a claim from the partners. */
export class Departed {
  readonly #recent = new DepartedList({
    agents: LIMITS.departedAgents,
    bytes: LIMITS.departedBytes,
    perName: LIMITS.departedPerName,
  });
  readonly #claimHolders = new DepartedList({
    agents: LIMITS.claimHolders,
    bytes: LIMITS.claimHolderBytes,
    perName: Number.POSITIVE_INFINITY,
  });
  readonly #eviction: Eviction;
  readonly #warnings: LogThrottle;

  constructor(eviction: Eviction, log: Logger) {
    this.#eviction = eviction;
    this.#warnings = new LogThrottle(log.warn);
  }

  get size(): number {
    return this.#recent.size + this.#claimHolders.size;
  }

  add(member: Member): void {
    this.#recent.add(member);
  }

  delete(member: Member): void {
    this.#recent.delete(member);
    this.#claimHolders.delete(member);
  }

  /** Evicts the oldest until the rest are within the bounds. */
  trim(): void {
    const { isNeededForClaim, keepNamesOnly, forget } = this.#eviction;
    for (const member of this.#recent.takeExcess()) {
      if (isNeededForClaim(member)) {
        keepNamesOnly(member);
        this.#claimHolders.add(member);
      } else {
        forget(member);
      }
    }
    for (const member of this.#claimHolders.takeExcess()) {
      if (isNeededForClaim(member)) {
        const outcome = `${member.id} is forgotten, so partners may offer what it did`;
        this.#warnings.log("claims", `Too many departed agents hold claims. ${outcome}.`);
      }
      forget(member);
    }
  }
}
