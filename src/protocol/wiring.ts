import type { Identity, TrustUpdate } from "./identity.js";
import type { JsonObject } from "./json.js";

/** A tool that the registry offers to a consumer. MCP Mesh's registry leaves out the optional fields. */
export interface Provider {
  agent_id: string;
  endpoint: string;
  function_name: string;
  capability: string;
  kwargs?: JsonObject;
  /** Providers with the same number are replicas: same agent name, tool, score and version. 0 is the winner's. */
  tier?: number;
  /** What it registered with, and so must show to its callers. */
  identity?: Identity;
  /** It is one of our agents, which read trace ids from headers. */
  native?: true;
}

/** An unresolved dependency keeps its slot, with empty strings for the provider. */
export interface ResolvedDependency extends Provider {
  status: "available" | "unresolved";
  runners_up?: Provider[];
}

/** LLM entries call the tool's name `name`. */
export interface ResolvedLlmTool extends ResolvedDependency {
  name: string;
  description: string;
  inputSchema: JsonObject;
  outputSchema?: JsonObject;
  agent_name?: string;
  namespace?: string;
  tags: readonly string[];
  version: string;
}

export interface ResolvedLlmProvider extends ResolvedDependency {
  name: string;
  vendor: string;
  tags: readonly string[];
  version: string;
}

/** What an agent's tools are connected to, keyed by tool name. Heartbeat replies and watch events carry it. */
export interface Wiring {
  dependencies_resolved?: Record<string, ResolvedDependency[]>;
  llm_tools?: Record<string, ResolvedLlmTool[]>;
  /** The tools whose filter matches as many providers as a filter may, so that some may be missing from `llm_tools`. */
  full_filters?: string[];
  llm_providers?: Record<string, ResolvedLlmProvider>;
  trust?: TrustUpdate;
}

export interface HeartbeatReply extends Wiring {
  status: "success" | "error";
  message: string;
  agent_id: string;
  timestamp: string;
  warnings?: string[];
}

/** The winner and its runners-up, best first. */
export function providersOf(resolved: (ResolvedDependency & { name?: string }) | undefined): Provider[] {
  if (!resolved?.endpoint || resolved.status === "unresolved") return [];
  // MCP Mesh's LLM entries have a `name` for the tool, and some have no agent id.
  const { name = "", function_name = name, endpoint, agent_id = endpoint, runners_up = [] } = resolved;
  return [{ ...resolved, function_name, agent_id }, ...runners_up];
}
