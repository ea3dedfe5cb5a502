import type { Rejection, Selector } from "./selection.js";

// The bodies of the registry's /explain routes.

export type NeedKind = "dependency" | "llm_provider" | "llm_filter";

/**
 * - `chosen`: gets the calls, and shares them with its `replica`s.
 * - `fallback`: is called when those before it fail.
 * - `unused`: matches, but the consumer is not handed it.
 * - `dropped`: does not match, or cannot be called.
 */
export type Verdict = "chosen" | "replica" | "fallback" | "unused" | "dropped";

export interface JudgedCandidate {
  verdict: Verdict;
  /** Empty for the chosen. */
  reason: string;
  /** Only the dropped have a stage, and only the others a score. */
  stage?: Rejection["stage"];
  score?: number;
  agent_id: string;
  agent_name: string;
  healthy: boolean;
  function_name: string;
  capability: string;
  version: string;
  tags: readonly string[];
  endpoint: string;
}

export interface Explanation {
  selector: Selector;
  resolved: boolean;
  /** Best first, then the dropped, starting with those that came closest. */
  candidates: JudgedCandidate[];
  /** How many more there are than are listed. */
  omitted: number;
  /** When nobody offers the capability: the one that it may be a slip for. */
  nearest?: string;
}

export interface NeedExplanation extends Explanation {
  agent_id: string;
  agent_name: string;
  function_name: string;
  kind: NeedKind;
  /** Its position among the tool's needs of that kind. */
  index: number;
  required: boolean;
}

export interface NeedsReport {
  needs: NeedExplanation[];
  omitted: number;
}

/** An agent with all its replicas. */
export interface GraphNode {
  id: string;
  name: string;
  namespace: string;
  healthy: boolean;
  /** Its healthy replicas, or else its latest run. */
  agent_ids: string[];
  needs: GraphNeed[];
}

export interface GraphNeed {
  function_name: string;
  kind: NeedKind;
  /** `*` for a filter that takes any. */
  capability: string;
  required: boolean;
  /** Best first. Empty when unresolved. */
  providers: { node: string; function_name: string; fallback: boolean }[];
}

export interface MeshGraph {
  nodes: GraphNode[];
}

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
  if (closest) return `The nearest match is ${closest.agent_id}:${closest.function_name}, which ${closest.reason}.`;
  if (selector.capability === undefined) return "No agent offers a tool.";
  return `No agent offers "${selector.capability}".${nearest ? ` Did you mean "${nearest}"?` : ""}`;
}
