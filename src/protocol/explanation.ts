import type { Explanation } from "./schemas/explanation.js";
import type { Selector } from "./selector.js";

export type * from "./schemas/explanation.js";

/** A selector on one line: `weather [+accurate, -beta, (aws|gcp)] >=2.0.0`. */
export function formatSelector({ capability = "*", tags = [], version, namespace, entity }: Selector): string {
  const terms = tags.map((tag) => (typeof tag === "string" ? tag : `(${tag.join("|")})`));
  return [
    capability,
    terms.length > 0 && `[${terms.join(", ")}]`,
    version,
    namespace && `in ${namespace}`,
    entity && `of ${entity}`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Why a selector has no provider, in a sentence: the candidate that came closest, or the name that may be meant. */
export function whyUnresolved({ selector, candidates: [closest], nearest }: Explanation): string {
  if (closest) {
    const owner = closest.entity ? ` of ${closest.entity}` : "";
    return `The nearest match is ${closest.agent_id}:${closest.function_name}${owner}, which ${closest.reason}.`;
  }
  if (selector.capability === undefined) {
    return "No agent offers a tool.";
  }
  return `No agent offers "${selector.capability}".${nearest ? ` Did you mean "${nearest}"?` : ""}`;
}
