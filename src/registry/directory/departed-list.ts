import { sizeOf } from "../stores/records.js";
import type { Member } from "./member.js";

interface Bounds {
  agents: number;
  bytes: number;
  perName: number;
}

/** Unhealthy agents in the order in which they left. It says which of them are over its bounds. */
export class DepartedList {
  readonly #bounds: Bounds;
  /** Each member's name and size as it was added, because its record is replaced when it comes back. */
  readonly #entries = new Map<Member, { name: string; bytes: number }>();
  readonly #byName = new Map<string, Set<Member>>();
  readonly #crowdedNames = new Set<string>();
  #bytes = 0;

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
  }

  get size(): number {
    return this.#entries.size;
  }

  add(member: Member): void {
    // The entity is part of the name, so that a partner cannot push out one of our agents by taking its name.
    const name = JSON.stringify([member.entity, member.record.registration.namespace, member.name]);
    const bytes = sizeOf(member.record);
    this.#entries.set(member, { name, bytes });
    this.#bytes += bytes;

    const namesakes = this.#byName.get(name) ?? new Set();
    this.#byName.set(name, namesakes.add(member));
    if (namesakes.size > this.#bounds.perName) {
      this.#crowdedNames.add(name);
    }
  }

  delete(member: Member): void {
    const entry = this.#entries.get(member);
    if (!entry) {
      return;
    }
    this.#entries.delete(member);
    this.#bytes -= entry.bytes;

    const namesakes = this.#byName.get(entry.name);
    namesakes?.delete(member);
    if (namesakes?.size === 0) {
      this.#byName.delete(entry.name);
    }
  }

  /** Takes out the oldest members until the rest are within the bounds, and gives them. */
  takeExcess(): Member[] {
    const { agents, bytes, perName } = this.#bounds;
    const excess: Member[] = [];
    const takeWhile = (members: Iterable<Member>, isOver: () => boolean): void => {
      for (const member of members) {
        if (!isOver()) {
          return;
        }
        this.delete(member);
        excess.push(member);
      }
    };

    for (const name of this.#crowdedNames) {
      const namesakes = this.#byName.get(name) ?? new Set();
      takeWhile(namesakes, () => namesakes.size > perName);
    }
    this.#crowdedNames.clear();
    takeWhile(this.#entries.keys(), () => this.size > agents || this.#bytes > bytes);
    return excess;
  }
}
