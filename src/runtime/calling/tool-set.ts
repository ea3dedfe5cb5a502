import type { Selector } from "../../protocol/selection.js";
import { providersOf, type ResolvedLlmTool } from "../../protocol/wiring.js";
import type { Dialer } from "./dialer.js";
import { Slot } from "./slot.js";

export interface ToolFilter {
  selectors: readonly Selector[];
  /** `per_agent` is `all`, but keeps tools of the same name apart when different agents have them. */
  mode: "all" | "best_match" | "*" | "per_agent";
}

export interface SelectedTool {
  /** Its name, description and schemas, as its best provider gives them. */
  info: ResolvedLlmTool;
  /** Called like any other dependency. */
  slot: Slot;
}

/** The mesh's tools that a filter selects, kept up to date. */
export class ToolSet {
  tools: readonly SelectedTool[] = [];
  /** The filter has reached its limit, so it may match tools that are not here. */
  full = false;
  /** Called after each update, whether or not anything changed. */
  onUpdate: (() => void) | undefined;

  constructor(
    readonly filter: ToolFilter,
    readonly dialer: Dialer,
  ) {}

  /** With `keepAbsent`, tools that the registry no longer names stay for now. */
  connect(resolved: readonly ResolvedLlmTool[], keepAbsent: boolean, full = false): void {
    const keyOf = ({ name, capability, agent_name, namespace, identity }: ResolvedLlmTool): string =>
      this.filter.mode === "per_agent" ? `${identity?.entity} ${namespace} ${agent_name} ${name} ${capability}` : name;
    const previous = new Map(this.tools.map((tool) => [keyOf(tool.info), tool]));
    const current = new Map(keepAbsent ? previous : []);
    for (const info of resolved) {
      const slot = previous.get(keyOf(info))?.slot ?? new Slot({ capability: info.capability }, this.dialer);
      slot.connect(providersOf(info));
      if (slot.connected) current.set(keyOf(info), { info, slot });
    }
    for (const [key, { slot }] of previous) if (!current.has(key)) slot.connect([]);
    this.tools = [...current.values()];
    this.full = full;
    this.onUpdate?.();
  }
}
