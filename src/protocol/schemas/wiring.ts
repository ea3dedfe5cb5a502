import * as z from "zod";
import type { TrustUpdate } from "../identity.js";
import { identity, jsonObject, strings, timestamp } from "./common.js";

/** A tool that the registry offers to a consumer. MCP Mesh's registry leaves out the optional fields. */
const provider = z.object({
  agent_id: z.string(),
  agent_name: z.string().optional(),
  endpoint: z.string(),
  function_name: z.string(),
  capability: z.string(),
  kwargs: jsonObject.optional(),
  tier: z
    .number()
    .optional()
    .describe(
      "Providers with the same number are replicas: same agent name, tool, score and version. 0 is the winner's.",
    ),
  identity: identity.optional().describe("What it registered with, and so must show to its callers."),
  native: z.literal(true).optional().describe("It runs on meshctl's runtime, which reads trace ids from headers."),
  canary: z
    .object({ percent: z.number(), beside: z.number().optional() })
    .optional()
    .describe("It takes this share of the calls that would go to the tier that it stands beside."),
});

const resolvedDependency = provider.extend({
  status: z.enum(["available", "unresolved"]).describe("An unresolved dependency keeps its slot, with empty strings."),
  runners_up: z.array(provider).optional(),
});

const resolvedForLlm = resolvedDependency.extend({
  name: z.string().describe("The tool's name."),
  tags: strings,
  version: z.string(),
});

const resolvedLlmTool = resolvedForLlm.extend({
  description: z.string(),
  inputSchema: jsonObject,
  outputSchema: jsonObject.optional(),

  namespace: z.string().optional(),
});

const resolvedLlmProvider = resolvedForLlm.extend({ vendor: z.string() });

export const trustUpdate: z.ZodType<TrustUpdate> = z.object({
  entities: z.array(z.object({ name: z.string(), pem: z.string() })),
  restricted: strings.optional(),
  revoked: strings.optional(),
  authorities: strings.optional(),
  registry: identity,
  rotation: z.number(),
});

/** What an agent's tools are connected to, keyed by tool name. Heartbeat replies and watch events carry it. */
const wiring = z
  .object({
    dependencies_resolved: z.record(z.string(), z.array(resolvedDependency)),
    llm_tools: z.record(z.string(), z.array(resolvedLlmTool)),
    full_filters: strings.describe(
      "The tools whose filter matches as many providers as a filter may, so that some may be missing.",
    ),
    llm_providers: z.record(z.string(), resolvedLlmProvider),
    trust: trustUpdate,
    revision: z
      .string()
      .describe("Names the registration that this answers, so that an agent can tell if it is not its own."),
  })
  .partial();

export const surface = z.looseObject({
  path: z.string(),
  skill_id: z.string(),
  public_url: z.string().optional(),
  agent_card_url: z.string().optional(),
});

export const heartbeatReply = wiring.extend({
  status: z.enum(["success", "error"]),
  message: z.string(),
  agent_id: z.string(),
  timestamp,
  warnings: strings.optional(),
  surfaces: z.array(surface).optional(),
});

export type Provider = z.infer<typeof provider>;
export type ResolvedDependency = z.infer<typeof resolvedDependency>;
export type ResolvedLlmTool = z.infer<typeof resolvedLlmTool>;
export type ResolvedLlmProvider = z.infer<typeof resolvedLlmProvider>;
export type Wiring = z.infer<typeof wiring>;
export type HeartbeatReply = z.infer<typeof heartbeatReply>;
