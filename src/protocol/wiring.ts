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
export function providersOf(resolved: ResolvedDependency | undefined): Provider[] {
  return resolved?.status === "available" ? [resolved, ...(resolved.runners_up ?? [])] : [];
}
