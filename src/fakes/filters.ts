import { compileSelector, isMatch } from "../protocol/selection.js";
import type { Selector } from "../protocol/selector.js";
import type { Binding } from "../runtime/calling/binding.js";
import type { Offering } from "../runtime/offerings/offering.js";
import type { SelectedTool, ToolFilter } from "../runtime/offerings/tool-set.js";

/** A tool that a model's filter might select. */
export interface FilterCandidate {
  offering: Offering;
  /** It is a fake that gives no tags, so it counts as having whichever a filter asks for. */
  anyTags: boolean;
  /** Makes a binding that leads to it. */
  bind(): Binding;
}

/** The tools that a filter selects. As for dependencies, a version or a namespace in the filter is taken as met. */
export async function selectTools(filter: ToolFilter, candidates: readonly FilterCandidate[]): Promise<SelectedTool[]> {
  const selected = new Map<string, SelectedTool>();
  for (const candidate of candidates.filter((each) => isSelected(filter, each))) {
    const { offering } = candidate;
    const key = filter.mode === "best_match" ? (offering.capability ?? "") : offering.name;
    if (!selected.has(key)) {
      selected.set(key, { info: await describe(offering), binding: candidate.bind() });
    }
  }
  return [...selected.values()];
}

function isSelected({ mode, selectors }: ToolFilter, { offering, anyTags }: FilterCandidate): boolean {
  const { capability = "", definition } = offering;
  const tool = {
    agentId: "",
    namespace: "",
    capability,
    tags: definition.tags,
    version: definition.version,
    registeredAt: 0,
  };
  const accepts = (selector: Selector): boolean => {
    const wanted = {
      capability: selector.capability === "*" ? undefined : selector.capability,
      tags: anyTags ? undefined : selector.tags,
    };
    return isMatch(compileSelector(wanted, "")(tool));
  };
  return mode === "*" || selectors.some(accepts);
}

async function describe(offering: Offering): Promise<SelectedTool["info"]> {
  const { name, capability = "", definition } = offering;
  const { input } = await offering.schemas();
  return {
    status: "available",
    agent_id: "",
    endpoint: "",
    function_name: name,
    name,
    capability,
    description: definition.description,
    inputSchema: input,
    tags: definition.tags,
    version: definition.version,
  };
}
