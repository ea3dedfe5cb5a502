// The `changes` event of a watch stream, which edits the wiring that the stream has delivered so far.
import {
  entryFor,
  type Provider,
  type ResolvedDependency,
  type ResolvedLlmProvider,
  type ResolvedLlmTool,
  resolvedFrom,
  type Wiring,
} from "./wiring.js";

/** The providers of the old list from `start` up to `end`, with `tierShift` added to the tier of each. */
export type KeptProviders = [start: number, end: number, tierShift: number];

/** A list of providers, best first, in terms of the list that it replaces. */
export type ProviderEdits = (KeptProviders | Provider)[];

export type LlmProviderDetails = Omit<ResolvedLlmProvider, keyof ResolvedDependency>;
export type LlmToolDetails = Omit<ResolvedLlmTool, keyof ResolvedDependency>;

/** The tools of the old list from `start` up to `end`. */
export type KeptTools = [start: number, end: number];

export interface ChangedTool {
  /** The position of the old tool to which `providers` refers. A new tool has none. */
  from?: number;
  providers: ProviderEdits;
  details: LlmToolDetails;
}

/** Whatever this does not name stays as it is. `tool` is the consumer's tool. */
export interface WiringChanges {
  dependencies?: { tool: string; position: number; providers: ProviderEdits }[];
  /** Without `details`, the tool no longer has an LLM provider. */
  llm_providers?: { tool: string; providers: ProviderEdits; details?: LlmProviderDetails }[];
  llm_tools?: { tool: string; tools: (KeptTools | ChangedTool)[] }[];
  full_filters?: string[];
}

/** Gives a new wiring, and leaves the old one as it is. It throws if the changes were made for another wiring. */
export function applyChanges(wiring: Wiring, changes: WiringChanges): Wiring {
  const { full_filters: oldFullFilters = [], ...rest } = wiring;
  const fullFilters = changes.full_filters ?? oldFullFilters;
  return {
    ...rest,
    dependencies_resolved: editDependencies(wiring, changes),
    llm_providers: editLlmProviders(wiring, changes),
    llm_tools: editLlmTools(wiring, changes),
    ...(fullFilters.length > 0 && { full_filters: fullFilters }),
  };
}

function editDependencies(wiring: Wiring, changes: WiringChanges): Record<string, ResolvedDependency[]> {
  const byTool = new Map(Object.entries(wiring.dependencies_resolved ?? {}));
  for (const { tool, position, providers } of changes.dependencies ?? []) {
    const entries = byTool.get(tool) ?? [];
    const old = entries[position];
    if (!old) {
      throw mismatch();
    }
    byTool.set(tool, entries.with(position, resolvedFrom(editProviders(old, providers), old.capability)));
  }
  return Object.fromEntries(byTool);
}

function editLlmProviders(wiring: Wiring, changes: WiringChanges): Record<string, ResolvedLlmProvider> {
  const byTool = new Map(Object.entries(wiring.llm_providers ?? {}));
  for (const { tool, providers, details } of changes.llm_providers ?? []) {
    if (details) {
      byTool.set(tool, { ...resolvedFrom(editProviders(byTool.get(tool), providers)), ...details });
    } else {
      byTool.delete(tool);
    }
  }
  return Object.fromEntries(byTool);
}

function editLlmTools(wiring: Wiring, changes: WiringChanges): Record<string, ResolvedLlmTool[]> {
  const byTool = new Map(Object.entries(wiring.llm_tools ?? {}));
  for (const { tool, tools } of changes.llm_tools ?? []) {
    const oldTools = entryFor(wiring.llm_tools, tool) ?? [];
    const newTools = tools.flatMap((edit) => {
      if (Array.isArray(edit)) {
        return sliceOf(oldTools, ...edit);
      }
      const old = edit.from === undefined ? undefined : oldTools[edit.from];
      return { ...resolvedFrom(editProviders(old, edit.providers)), ...edit.details };
    });
    byTool.set(tool, newTools);
  }
  return Object.fromEntries(byTool);
}

type Entry = ResolvedDependency & Partial<LlmProviderDetails & LlmToolDetails>;

function editProviders(entry: Entry | undefined, edits: ProviderEdits): Provider[] {
  const old = entry?.status === "available" ? [winnerOf(entry), ...(entry.runners_up ?? [])] : [];
  return edits.flatMap((edit) => {
    if (!Array.isArray(edit)) {
      return edit;
    }
    const [start, end, tierShift] = edit;
    return sliceOf(old, start, end).map((provider) => ({ ...provider, tier: (provider.tier ?? 0) + tierShift }));
  });
}

/** An entry is its winner with further fields, which must not go along if that becomes a runner-up. */
function winnerOf(entry: Entry): Provider {
  const { status, runners_up, ...described } = entry;
  const { name, namespace, description, inputSchema, outputSchema, tags, version, vendor, ...winner } = described;
  return winner;
}

function sliceOf<Item>(items: readonly Item[], start: number, end: number): Item[] {
  if (end > items.length) {
    throw mismatch();
  }
  return items.slice(start, end);
}

function mismatch(): Error {
  return new Error("The registry sent changes that do not fit the wiring.");
}
