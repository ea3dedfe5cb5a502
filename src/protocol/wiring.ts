import type { Provider, ResolvedDependency } from "./schemas/wiring.js";

export type * from "./schemas/wiring.js";

/** The winner and its runners-up, best first. */
export function providersOf(resolved: (ResolvedDependency & { name?: string }) | undefined): Provider[] {
  if (!resolved?.endpoint || resolved.status === "unresolved") return [];
  // MCP Mesh's LLM entries have a `name` for the tool, and some have no agent id.
  const { name = "", function_name = name, endpoint, agent_id = endpoint, runners_up = [] } = resolved;
  return [{ ...resolved, function_name, agent_id }, ...runners_up];
}
