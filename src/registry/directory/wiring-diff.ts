import { isDeepStrictEqual } from "node:util";
import type { ChangedTool, KeptTools, ProviderEdits, WiringChanges } from "../../protocol/wiring-changes.js";
import type { Ranking } from "./member.js";
import {
  describeProvider,
  type Filled,
  isFilled,
  llmProviderDetails,
  llmToolDetails,
  type Snapshot,
  tiersOf,
} from "./wiring.js";

/**
 * Works out what has changed between two snapshots of one registration. Consumers with the same selector share that work,
 * so one of these serves a round of pushes and is then dropped.
 */
export class WiringDiff {
  /** By the new ranking. It has one entry for each, because nearly all its consumers were sent the same one before. */
  readonly #edits = new Map<Ranking, { before: Ranking; edits: ProviderEdits }>();

  between(before: Snapshot, after: Snapshot): WiringChanges {
    return {
      dependencies: unlessEmpty(this.#dependencies(before, after)),
      llm_providers: unlessEmpty(this.#llmProviders(before, after)),
      llm_tools: unlessEmpty(llmTools(before, after)),
      full_filters: isDeepStrictEqual(before.fullFilters, after.fullFilters) ? undefined : after.fullFilters,
    };
  }

  #dependencies(before: Snapshot, after: Snapshot): NonNullable<WiringChanges["dependencies"]> {
    const changes = [];
    for (const [tool, dependencies] of after.dependencies) {
      for (const [position, { ranking }] of dependencies.entries()) {
        const old = before.dependencies.get(tool)?.[position]?.ranking ?? [];
        if (!isUnchanged(old, ranking)) {
          changes.push({ tool, position, providers: this.#sharedEdits(old, ranking) });
        }
      }
    }
    return changes;
  }

  #llmProviders(before: Snapshot, after: Snapshot): NonNullable<WiringChanges["llm_providers"]> {
    const changes = [];
    for (const tool of new Set([...before.llmProviders.keys(), ...after.llmProviders.keys()])) {
      const old: Ranking = before.llmProviders.get(tool) ?? [];
      const ranking: Ranking = after.llmProviders.get(tool) ?? [];
      if (!isUnchanged(old, ranking)) {
        const details = isFilled(ranking) ? llmProviderDetails(ranking) : undefined;
        changes.push({ tool, providers: this.#sharedEdits(old, ranking), details });
      }
    }
    return changes;
  }

  #sharedEdits(before: Ranking, after: Ranking): ProviderEdits {
    const known = this.#edits.get(after);
    if (known?.before === before) {
      return known.edits;
    }
    const edits = providerEdits(before, after);
    this.#edits.set(after, { before, edits });
    return edits;
  }
}

function llmTools(before: Snapshot, after: Snapshot): NonNullable<WiringChanges["llm_tools"]> {
  const changes = [];
  for (const [tool, selected] of after.llmTools) {
    const old = before.llmTools.get(tool) ?? new Map<string, Filled>();
    const tools = toolEdits(old, selected);
    const keepsAll = old.size > 0 ? [[0, old.size]] : [];
    if (!isDeepStrictEqual(tools, keepsAll)) {
      changes.push({ tool, tools });
    }
  }
  return changes;
}

function toolEdits(
  before: ReadonlyMap<string, Filled>,
  after: ReadonlyMap<string, Filled>,
): (KeptTools | ChangedTool)[] {
  const positions = new Map([...before.keys()].map((key, position) => [key, position]));
  const edits: (KeptTools | ChangedTool)[] = [];
  for (const [key, ranking] of after) {
    const from = positions.get(key);
    const old = before.get(key) ?? [];
    const last = edits.at(-1);
    if (from === undefined || !isUnchanged(old, ranking)) {
      edits.push({ from, providers: providerEdits(old, ranking), details: llmToolDetails(ranking) });
    } else if (Array.isArray(last) && last[1] === from) {
      last[1]++;
    } else {
      edits.push([from, from + 1]);
    }
  }
  return edits;
}

function providerEdits(before: Ranking, after: Ranking): ProviderEdits {
  const oldOfferings = before.map(({ candidate }) => candidate);
  const oldTiers = tiersOf(before);
  const tiers = tiersOf(after);
  const edits: ProviderEdits = [];
  for (const [position, match] of after.entries()) {
    const from = oldOfferings.indexOf(match.candidate);
    // A canary is described anew, because the tier that it stands beside may have changed too.
    if (from === -1 || match.candidate.isCanary) {
      edits.push(describeProvider(match, after, tiers));
      continue;
    }
    const tierShift = (tiers[position] ?? 0) - (oldTiers[from] ?? 0);
    const last = edits.at(-1);
    if (Array.isArray(last) && last[1] === from && last[2] === tierShift) {
      last[1]++;
    } else {
      edits.push([from, from + 1, tierShift]);
    }
  }
  return edits;
}

/** A provider that registers anew has new offerings, so the same offerings are described in the same way. */
function isUnchanged(before: Ranking, after: Ranking): boolean {
  if (before === after) {
    return true;
  }
  return (
    before.length === after.length &&
    before.every(({ candidate, score }, position) => {
      const other = after[position];
      return candidate === other?.candidate && score === other.score;
    })
  );
}

function unlessEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}
