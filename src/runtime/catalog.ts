import { MeshError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import type { OfferingKind } from "./definition-checks.js";
import type { Offering } from "./offering.js";

/** Everything that an agent offers, by name. The fast path, the MCP server and the registration all read this. */
export class Catalog {
  readonly #offerings = new Map<string, Offering>();
  readonly #listeners = new Set<(changed: Offering) => void>();

  get all(): Offering[] {
    return [...this.#offerings.values()];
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

  add(offering: Offering): void {
    const { uri } = offering.definition;
    const twin = this.get(offering.name) ?? (uri && this.all.find((other) => other.definition.uri === uri));
    if (twin) {
      const shared = twin.name === offering.name ? "name" : "URI";
      throw new MeshError(`The ${label(offering)} has the same ${shared} as the ${label(twin)}.`, {
        code: "INVALID_CONFIG",
        hint: "Names are unique within an agent. Two tools may share a `capability`.",
      });
    }
    if (this.#offerings.size >= LIMITS.toolsPerAgent) {
      throw new MeshError(`An agent may have at most ${LIMITS.toolsPerAgent} tools.`, { code: "INVALID_CONFIG" });
    }
    this.#offerings.set(offering.name, offering);
    this.#announce(offering);
  }

  /** Swaps an offering for the same one under another name, which is no news to its listeners. */
  rename(before: Offering, after: Offering): void {
    this.#offerings.delete(before.name);
    this.#offerings.set(after.name, after);
  }

  remove(name: string): boolean {
    const offering = this.get(name);
    if (!offering) return false;
    this.#offerings.delete(name);
    this.#announce(offering);
    return true;
  }

  onChange(listener: (changed: Offering) => void): void {
    this.#listeners.add(listener);
  }

  #announce(changed: Offering): void {
    for (const listener of this.#listeners) listener(changed);
  }
}

function label({ kind, name, capability }: Offering): string {
  return `${kind} "${name}"${capability === undefined ? "" : ` (capability "${capability}")`}`;
}
