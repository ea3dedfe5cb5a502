import type { ToolRequest } from "../../protocol/registration.js";
import { selectorOnWire } from "../../protocol/selector.js";
import { entryFor, type Wiring } from "../../protocol/wiring.js";
import type { Binding } from "../calling/binding.js";
import type { Outbound } from "../calling/outbound.js";
import type { DependencySpec } from "../calling/policy.js";
import { createProxy } from "../calling/proxy.js";
import type { McpMeshTool } from "../calling/proxy-types.js";
import type { Injectable, Wired } from "./injectable.js";

/** One entry of `dependencies`. It is injected as a function that calls its providers. */
export class DeclaredDependency implements Injectable, Wired {
  readonly binding: Binding;
  readonly bindings: readonly Binding[];
  readonly proxy: McpMeshTool;
  readonly wired: Wired = this;
  readonly #position: number;

  constructor(outbound: Outbound, spec: DependencySpec, position: number) {
    this.binding = outbound.bind(spec);
    this.bindings = [this.binding];
    this.proxy = createProxy(outbound, this.binding);
    this.#position = position;
  }

  /** A required one is never null, even if it lost its provider while middleware ran. */
  inject(): McpMeshTool | null {
    return this.binding.connected || this.binding.spec.required ? this.proxy : null;
  }

  describe(entry: ToolRequest): void {
    const { spec } = this.binding;
    entry.dependencies ??= [];
    entry.dependencies.push({ ...selectorOnWire(spec), capability: spec.capability, required: spec.required });
  }

  connect(wiring: Wiring, consumer: string): void {
    const answer = entryFor(wiring.dependencies_resolved, consumer)?.[this.#position];
    // An answer to an earlier registration may be about another dependency.
    if (answer?.capability === this.binding.spec.capability) {
      this.binding.update(answer, consumer);
    }
  }

  keepProviders(keep: boolean): void {
    this.binding.keepsProviders = keep;
  }
}
