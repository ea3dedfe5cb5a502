import type { ToolRequest } from "../../protocol/registration.js";
import { type Selector, selectorOnWire } from "../../protocol/selector.js";
import { entryFor, providersOf, type ResolvedLlmTool, type Wiring } from "../../protocol/wiring.js";
import type { Binding } from "../calling/binding.js";
import type { Outbound } from "../calling/outbound.js";
import type { Injectable, Wired } from "./injectable.js";

export interface ToolFilter {
  selectors: readonly Selector[];
  /** `per_agent` is `all`, but keeps tools of the same name apart when different agents have them. */
  mode: "all" | "best_match" | "*" | "per_agent";
}

export interface SelectedTool {
  /** Its name, description and schemas, as its best provider gives them. */
  info: ResolvedLlmTool;
  /** Called like any other dependency. */
  binding: Binding;
}

/** The mesh's tools that a filter selects, kept up to date. */
export class ToolSet implements Injectable, Wired {
  readonly filter: ToolFilter;
  readonly wired: Wired = this;
  tools: readonly SelectedTool[] = [];
  /** The filter has reached its limit, so it may match tools that are not here. */
  full = false;
  /** Called after each update, whether or not anything changed. */
  onUpdate: (() => void) | undefined;
  readonly #outbound: Outbound;
  #keepsAbsentTools = false;

  constructor(outbound: Outbound, filter: ToolFilter) {
    this.#outbound = outbound;
    this.filter = filter;
  }

  get bindings(): Binding[] {
    return this.tools.map(({ binding }) => binding);
  }

  inject(): readonly SelectedTool[] {
    return this.tools;
  }

  describe(entry: ToolRequest): void {
    entry.llm_filter = { filter: this.filter.selectors.map(selectorOnWire), filter_mode: this.filter.mode };
  }

  connect(wiring: Wiring, consumer: string): void {
    const resolved = entryFor(wiring.llm_tools, consumer);
    if (!resolved) {
      return;
    }
    const previous = new Map(this.tools.map((tool) => [this.#keyOf(tool.info), tool]));
    const current = new Map(this.#keepsAbsentTools ? previous : []);
    for (const info of resolved) {
      const key = this.#keyOf(info);
      const binding = previous.get(key)?.binding ?? this.#outbound.bind({ capability: info.capability });
      binding.connect(providersOf(info));
      if (binding.connected) {
        current.set(key, { info, binding });
      }
    }
    for (const [key, { binding }] of previous) {
      if (!current.has(key)) {
        binding.connect([]);
      }
    }
    this.tools = [...current.values()];
    this.full = wiring.full_filters?.includes(consumer) ?? false;
    this.onUpdate?.();
  }

  keepProviders(keep: boolean): void {
    this.#keepsAbsentTools = keep;
  }

  #keyOf({ name, capability, agent_name, namespace, identity }: ResolvedLlmTool): string {
    if (this.filter.mode !== "per_agent") {
      return name;
    }
    return `${identity?.entity} ${namespace} ${agent_name} ${name} ${capability}`;
  }
}
