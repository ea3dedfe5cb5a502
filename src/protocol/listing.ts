import type { Identity } from "./identity.js";
import type { JsonObject } from "./json.js";
import type { Candidate } from "./selection.js";

/** An entry of `GET /agents`. The four lists are null when empty. Only our registry sends the last group of fields. */
export interface AgentEntry {
  id: string;
  name: string;
  agent_type: string;
  runtime: string;
  version: string;
  description: string;
  status: "healthy" | "unhealthy";
  endpoint: string;
  entity_id?: string;
  created_at: string;
  last_seen: string;
  a2a_producer: boolean;
  a2a_consumer: boolean;
  total_dependencies: number;
  dependencies_resolved: number;
  capabilities: CapabilityEntry[] | null;
  dependency_resolutions: DependencyEntry[] | null;
  llm_provider_resolutions: (Resolution & { required_capability: string; required_tags: string[] })[] | null;
  llm_tool_resolutions: LlmToolEntry[] | null;

  namespace?: string;
  identity?: Identity;
  kwargs?: JsonObject;
  /** The agent has yet to be handed its latest wiring. */
  wiring_pending?: boolean;
}

export interface CapabilityEntry {
  /** The capability. */
  name: string;
  function_name: string;
  version: string;
  tags: readonly string[];
  description: string;
  available: boolean;
  unavailable_reason?: string;
  llm_filter?: unknown;
  llm_provider?: unknown;
  /** These come only from our registry, and only with `?schemas=true`. */
  input_schema?: JsonObject;
  output_schema?: JsonObject;
}

export interface Resolution {
  function_name: string;
  status: "available" | "unavailable" | "unresolved";
  provider_agent_id?: string;
  mcp_tool?: string;
  endpoint?: string;
}

export interface DependencyEntry extends Resolution {
  capability: string;
  tags?: string[];
  required?: boolean;
}

export interface LlmToolEntry extends Resolution {
  filter_capability: string;
  filter_tags: string[];
  filter_mode: string;
  provider_capability?: string;
}

export interface MeshEvent {
  event_type:
    | "register"
    | "unregister"
    | "unhealthy"
    | "update"
    | "expire"
    | "rotate"
    | "dependency_resolved"
    | "dependency_unresolved";
  agent_id: string;
  agent_name: string;
  function_name?: string;
  timestamp: string;
  data: JsonObject;
}

/** A tool from the listing, ready for selection. */
export interface ListedTool extends Candidate {
  agent: AgentEntry;
  tool: CapabilityEntry;
}

export function toolsOf(agent: AgentEntry): ListedTool[] {
  return (agent.capabilities ?? []).map((tool) => ({
    agent,
    tool,
    agentId: agent.id,
    namespace: agent.namespace ?? "default",
    entity: agent.entity_id,
    capability: tool.name,
    tags: tool.tags ?? [],
    version: tool.version,
    registeredAt: Date.parse(agent.created_at),
    unavailable: agent.status === "healthy" ? tool.unavailable_reason : "is unhealthy",
  }));
}
