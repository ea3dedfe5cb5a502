import * as z from "zod";
import { canary } from "./canary.js";
import { identity, jsonObject, strings, timestamp } from "./common.js";

const OURS = "Only meshctl's registry sends it.";

const capabilityEntry = z.object({
  name: z.string().describe("The capability."),
  function_name: z.string(),
  version: z.string(),
  tags: strings,
  description: z.string(),
  available: z.boolean(),
  unavailable_reason: z.string().optional(),
  withheld_reason: z
    .string()
    .optional()
    .describe(`Why a partner's tool, or an aborted canary's, is offered only to those who name it. ${OURS}`),
  llm_filter: z.unknown().optional(),
  llm_provider: z.unknown().optional(),
  input_schema: jsonObject.optional().describe(`With schemas=true. ${OURS}`),
  output_schema: jsonObject.optional().describe(`With schemas=true. ${OURS}`),
  free_text: z
    .literal(true)
    .optional()
    .describe(`With schemas=true: the text of its results need not be what output_schema describes. ${OURS}`),
});

const resolution = z.object({
  function_name: z.string(),
  status: z.enum(["available", "unavailable", "unresolved"]),
  provider_agent_id: z.string().optional(),
  mcp_tool: z.string().optional(),
  endpoint: z.string().optional(),
});

const dependencyEntry = resolution.extend({
  capability: z.string(),
  tags: strings.optional(),
  required: z.boolean().optional(),
});

const llmProviderEntry = resolution.extend({ required_capability: z.string(), required_tags: strings });

const llmToolEntry = resolution.extend({
  filter_capability: z.string(),
  filter_tags: strings,
  filter_mode: z.string(),
  provider_capability: z.string().optional(),
});

export const agentEntry = z
  .object({
    id: z.string(),
    name: z.string(),
    agent_type: z.string(),
    runtime: z.string(),
    version: z.string(),
    description: z.string(),
    status: z.enum(["healthy", "unhealthy"]),
    endpoint: z.string(),
    entity_id: z.string().optional(),
    created_at: timestamp,
    last_seen: timestamp,
    a2a_producer: z.boolean(),
    a2a_consumer: z.boolean(),
    total_dependencies: z.number(),
    dependencies_resolved: z.number(),
    capabilities: z.array(capabilityEntry).nullable(),
    dependency_resolutions: z.array(dependencyEntry).nullable(),
    llm_provider_resolutions: z.array(llmProviderEntry).nullable(),
    llm_tool_resolutions: z.array(llmToolEntry).nullable(),
    namespace: z.string().optional().describe(OURS),
    identity: identity.optional().describe(OURS),
    restricted: z
      .boolean()
      .optional()
      .describe(`It is of a restricted partner other than the caller's entity. ${OURS}`),
    kwargs: jsonObject.optional().describe(OURS),
    canary: canary.optional(),
    wiring_pending: z.boolean().optional().describe(`The agent has yet to be handed its latest wiring. ${OURS}`),
  })
  .describe("Its four lists are null when empty.");

export const meshEvent = z.object({
  event_type: z.enum([
    "register",
    "unregister",
    "unhealthy",
    "update",
    "expire",
    "rotate",
    "dependency_resolved",
    "dependency_unresolved",
  ]),
  agent_id: z.string(),
  agent_name: z.string(),
  function_name: z.string().optional(),
  timestamp,
  data: jsonObject,
});

export type AgentEntry = z.infer<typeof agentEntry>;
export type CapabilityEntry = z.infer<typeof capabilityEntry>;
export type Resolution = z.infer<typeof resolution>;
export type MeshEvent = z.infer<typeof meshEvent>;
