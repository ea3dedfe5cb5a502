import type { Provider, ResolvedDependency } from "./schemas/wiring.js";

export type * from "./schemas/wiring.js";

/** The winner and its runners-up, best first. */
export function providersOf(resolved: (ResolvedDependency & { name?: string }) | undefined): Provider[] {
  if (!resolved?.endpoint || resolved.status === "unresolved") {
    return [];
  }
  // MCP Mesh's LLM entries have a `name` for the tool, and some have no agent id.
  const { name = "", function_name = name, endpoint, agent_id = endpoint, runners_up = [] } = resolved;
  return [{ ...resolved, function_name, agent_id }, ...runners_up];
}

/** Providers, best first, as a consumer is told them. `capability` names a dependency that has none. */
export function resolvedFrom([winner, ...runnersUp]: readonly Provider[], capability = ""): ResolvedDependency {
  if (!winner) {
    return { status: "unresolved", capability, agent_id: "", endpoint: "", function_name: "" };
  }
  return { status: "available", ...winner, ...(runnersUp.length > 0 && { runners_up: runnersUp }) };
}

/** One tool's entry in a part of a wiring. A tool may be named `constructor`, so inherited keys do not count. */
export function entryFor<Entry>(byTool: Record<string, Entry> | undefined, tool: string): Entry | undefined {
  return byTool && Object.hasOwn(byTool, tool) ? byTool[tool] : undefined;
}
