import type { ToolRequest } from "../../protocol/registration.js";
import type { Wiring } from "../../protocol/wiring.js";
import type { Call } from "../call.js";
import type { Binding } from "../calling/binding.js";

/** Something that a handler is given beside its arguments: a dependency, a model, a set of tools, an A2A client. */
export interface Injectable {
  /** Its connections to providers in the mesh, for metrics and for deciding whether a call is early. */
  readonly bindings: readonly Binding[];
  /** Set while its code loads. Calls wait for it. */
  readonly loading?: Promise<unknown>;
  /** Set if the registry chooses its providers. */
  readonly wired?: Wired;
  /** The handler's parameter for one call. */
  inject(call: Call): unknown;
}

/** An injectable's side of the exchange with the registry. */
export interface Wired {
  /** Writes what it asks for into its consumer's entry of the registration. */
  describe(entry: ToolRequest): void;
  /** Takes its answer out of the wiring, where it is under its consumer's name. */
  connect(wiring: Wiring, consumer: string): void;
  /** While `keep` is true, it keeps its providers even if the registry knows of none. */
  keepProviders(keep: boolean): void;
}

/** What the registry wires under one name: a tool's injectables, or one that belongs to no tool. */
export interface Consumer {
  readonly name: string;
  /** What it offers in turn, if anything. */
  readonly capability?: string | undefined;
  readonly injectables: readonly Injectable[];
}

export function needsWiring({ injectables }: Consumer): boolean {
  return injectables.some(({ wired }) => wired);
}

export function bindingsOf({ injectables }: Consumer): Binding[] {
  return injectables.flatMap(({ bindings }) => bindings);
}
