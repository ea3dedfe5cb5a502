import { MeshError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import type { OfferingKind } from "./definition-checks.js";
import type { Consumer } from "./injectable.js";
import type { Offering } from "./offering.js";
import type { RelayedServer } from "./relayed-server.js";

/** Leaves room in a name for a suffix such as `#12`. */
const MAX_STEM_LENGTH = LIMITS.nameLength - 8;

/** Everything that an agent offers and needs, by name. The fast path, the MCP server and the registration read this. */
export class Catalog {
  /** Set for a gateway or a bridge, whose resources and prompts live elsewhere. */
  relayed: RelayedServer | undefined;
  readonly #offerings = new Map<string, Offering>();
  readonly #standalone = new Map<string, Consumer>();
  readonly #listeners = new Set<(changed: Offering | Consumer) => void>();

  get all(): Offering[] {
    return [...this.#offerings.values()];
  }

  /** The offerings, and the consumers that belong to no offering. */
  get consumers(): Consumer[] {
    return [...this.#offerings.values(), ...this.#standalone.values()];
  }

  get(name: string): Offering | undefined {
    return this.#offerings.get(name);
  }

  /** What `tools/call` may run: a tool, or a resource or prompt that is a capability. */
  callable(name: string): Offering | undefined {
    const offering = this.#offerings.get(name);
    return offering?.capability === undefined ? undefined : offering;
  }

  ofKind(kind: OfferingKind): Offering[] {
    return this.all.filter((offering) => offering.kind === kind);
  }

  freeName(wanted: string): string {
    const stem = wanted.slice(0, MAX_STEM_LENGTH);
    let name = stem;
    for (let count = 2; this.#offerings.has(name) || this.#standalone.has(name); count++) {
      name = `${stem}#${count}`;
    }
    return name;
  }

  add(offering: Offering): void {
    const clash = this.#clashWith(offering);
    if (clash) {
      throw new MeshError(`The ${label(offering)} has the same ${clash}.`, {
        code: "INVALID_CONFIG",
        hint: "Names are unique within an agent. Two tools may share a `capability`.",
      });
    }
    this.#checkRoom();
    this.#offerings.set(offering.name, offering);
    this.#announce(offering);
  }

  addConsumer(consumer: Consumer): void {
    this.#checkRoom();
    this.#standalone.set(consumer.name, consumer);
    this.#announce(consumer);
  }

  /** Swaps an offering for the same one under another name. Listeners are not told. */
  replace(before: Offering, after: Offering): void {
    this.#offerings.delete(before.name);
    this.#offerings.set(after.name, after);
  }

  remove(name: string): boolean {
    const offering = this.get(name);
    if (!offering) {
      return false;
    }
    this.#offerings.delete(name);
    this.#announce(offering);
    return true;
  }

  /** The listener is given what was added or removed. */
  onChange(listener: (changed: Offering | Consumer) => void): void {
    this.#listeners.add(listener);
  }

  #clashWith({ name, definition: { uri } }: Offering): string | undefined {
    const sameName = this.get(name);
    if (sameName) {
      return `name as the ${label(sameName)}`;
    }
    if (this.#standalone.has(name)) {
      return "name as a dependency of the agent";
    }
    const sameUri = uri === undefined ? undefined : this.all.find((other) => other.definition.uri === uri);
    return sameUri && `URI as the ${label(sameUri)}`;
  }

  /** In the registration, each standalone consumer takes the place of a tool. */
  #checkRoom(): void {
    if (this.#offerings.size + this.#standalone.size >= LIMITS.toolsPerAgent) {
      throw new MeshError(`An agent may have at most ${LIMITS.toolsPerAgent} tools.`, { code: "INVALID_CONFIG" });
    }
  }

  #announce(changed: Offering | Consumer): void {
    for (const listener of this.#listeners) {
      listener(changed);
    }
  }
}

function label({ kind, name, capability }: Offering): string {
  return `${kind} "${name}"${capability === undefined ? "" : ` (capability "${capability}")`}`;
}
