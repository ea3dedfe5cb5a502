import type { AgentEntry, CapabilityEntry } from "./schemas/listing.js";
import type { Candidate } from "./selector.js";

export type * from "./schemas/listing.js";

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
    isCanary: agent.canary !== undefined,
    unavailable: agent.status === "healthy" ? tool.unavailable_reason : "is unhealthy",
  }));
}
