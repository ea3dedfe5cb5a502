import type { JsonObject } from "../protocol/json.js";
import type { AgentEntry, ListedTool } from "../protocol/listing.js";

// The `--json` forms of `list` and `status`. Their keys are MCP Mesh's, because scripts read them.

export function agentJson(agent: AgentEntry): JsonObject {
  const { id, name, agent_type, status, runtime, endpoint, version, description, namespace, created_at, last_seen } =
    agent;
  return {
    ...{ id, name, agent_type, status, runtime, endpoint, version, description, namespace },
    tools: (agent.capabilities ?? []).map(({ name, function_name, version, tags, available, unavailable_reason }) => {
      return { name, capability: name, function_name, version, tags, available, unavailable_reason };
    }),
    entity_id: agent.entity_id,
    canary: agent.canary,
    dependencies: null,
    dependencies_resolved: agent.dependencies_resolved,
    dependencies_total: agent.total_dependencies,
    dependency_resolutions: agent.dependency_resolutions ?? undefined,
    llm_tool_resolutions: agent.llm_tool_resolutions ?? undefined,
    llm_provider_resolutions: agent.llm_provider_resolutions ?? undefined,
    last_heartbeat: last_seen,
    created_at,
    updated_at: last_seen,
  };
}

export function toolJson({ agent, tool, unavailable }: ListedTool): JsonObject {
  return {
    tool_name: tool.function_name,
    agent_name: agent.name,
    agent_id: agent.id,
    capability: tool.name,
    description: tool.description,
    version: tool.version,
    tags: (tool.tags ?? []).join(),
    endpoint: agent.endpoint,
    available: !unavailable,
    unavailable_reason: unavailable,
    input_schema: tool.input_schema,
  };
}

export function registryJson(url: string, agents: readonly AgentEntry[] | undefined): JsonObject {
  const healthy_count = agents?.filter(({ status }) => status === "healthy").length ?? 0;
  const agent_count = agents?.length ?? 0;
  return {
    status: agents ? "running" : "not running",
    url,
    agent_count,
    healthy_count,
    unhealthy_count: agent_count - healthy_count,
  };
}
