import * as z from "zod";
import { originOf } from "./addresses.js";
import { describeIssues, parseOptionsFor } from "./issues.js";
import { checkDepth } from "./json.js";
import { LIMITS } from "./limits.js";
import { labelProblem } from "./names.js";
import { canary } from "./schemas/canary.js";
import { jsonObject, optional } from "./schemas/common.js";
import { selectorSchema } from "./schemas/selector.js";

/** MCP Mesh's agents send null for what they leave unset. */
const orElse = <T extends z.ZodType>(schema: T, fallback: z.output<T>) =>
  schema.nullish().transform((value) => (value || fallback) as z.output<T>);

const name = z.string().max(LIMITS.nameLength);
const tags = z.array(name).max(LIMITS.tagsPerList);

const toolSchema = z.object({
  function_name: name.min(1, { abort: true }),
  capability: orElse(name, ""),
  version: orElse(name, "1.0.0"),
  tags: orElse(tags, []),
  description: orElse(z.string(), ""),
  inputSchema: optional(jsonObject),
  outputSchema: optional(jsonObject),
  /** The form in which MCP Mesh's agents send it. */
  outputSchemaCanonical: optional(jsonObject),
  /** The provider's free-form data, handed to its consumers. */
  kwargs: optional(jsonObject),
  dependencies: orElse(
    z
      .array(selectorSchema.extend({ capability: name, required: optional(z.boolean()), matchMode: optional(name) }))
      .max(LIMITS.dependenciesPerTool),
    [],
  ),
  llm_provider: optional(selectorSchema),
  llm_filter: optional(
    z.object({
      filter: orElse(z.array(z.union([name, selectorSchema])).max(LIMITS.dependenciesPerTool), []),
      filter_mode: orElse(z.enum(["all", "best_match", "*", "per_agent"]), "all"),
    }),
  ),
});

const certificateStanding = z.object({
  /** The fingerprint of the CA that issued its certificate. */
  issuer: name,
  /** The fingerprints of the CAs in its own settings. */
  trusts: z.array(name).max(LIMITS.reportedAuthorities),
  /** It takes up a new CA of the mesh by itself. */
  follows: z.boolean(),
});

export type CertificateStanding = z.infer<typeof certificateStanding>;

const mcpExtras = z.object({
  /** The names of its MCP capabilities, such as `resources`. */
  serves: tags,
  instructions: optional(z.string()),
  /** What a gateway's filter selects them by. Without any, only a filter that has no condition does. */
  tags: optional(tags),
});

export type McpExtras = z.infer<typeof mcpExtras>;

export const registrationSchema = z.object({
  agent_id: z.string().min(1),
  name: optional(z.string()),
  agent_type: orElse(name, "mcp_agent"),
  runtime: orElse(name, "python"),
  version: orElse(name, ""),
  description: orElse(z.string(), ""),
  namespace: orElse(z.string(), "default"),
  http_host: orElse(name.regex(/^([\w.-]*|\[?[\da-fA-F:.]+\]?)$/, "expected a host name or IP address"), "localhost"),
  http_port: orElse(z.int().min(0).max(65_535), 0),
  /** Seconds between heartbeats. Only our agents send it. */
  heartbeat_interval: optional(z.number().positive().max(LIMITS.seconds)),
  /** What it understands beyond MCP Mesh's protocol. */
  features: optional(tags),
  canary: optional(canary),
  /** What it serves over MCP beside its tools. */
  mcp_extras: optional(mcpExtras),
  /** On TLS, where it stands with the mesh's CAs. For an agent that does not say, the registry fills it in. */
  certificate: optional(certificateStanding),
  kwargs: optional(jsonObject),
  a2a_producer: optional(z.boolean()),
  a2a_consumer: optional(z.boolean()),
  surfaces: optional(z.array(z.looseObject({ path: name, skill_id: name })).max(LIMITS.toolsPerAgent)),
  tools: orElse(z.array(toolSchema).max(LIMITS.toolsPerAgent), []),
});

/** The body of `POST /heartbeat`, as an agent writes it. */
export type RegistrationRequest = z.input<typeof registrationSchema>;
export type ToolRequest = z.input<typeof toolSchema>;
/** The same with defaults filled in. */
export type Registration = z.output<typeof registrationSchema> & { name: string };
export type RegisteredTool = z.output<typeof toolSchema>;

export type RegistrationCheck =
  | { registration: Registration; warnings: string[] }
  /** MCP Mesh answers 400 to a `malformed` body, and 200 with `status: "error"` to other refusals. */
  | { problem: string; malformed: boolean };

const AGENT_TYPES = ["mcp_agent", "api", "a2a"];
const RUNTIMES = ["python", "typescript", "java"];

export function checkRegistration(body: unknown): RegistrationCheck {
  const { excess } = checkDepth(body, LIMITS.registrationDepth);
  if (excess) {
    return { problem: `the body ${excess}`, malformed: true };
  }
  const parsed = registrationSchema.safeParse(body, parseOptionsFor(body));
  if (!parsed.success) {
    return { problem: describeIssues(parsed.error.issues), malformed: true };
  }

  const registration = { ...parsed.data, name: parsed.data.name || parsed.data.agent_id };
  const problem = findProblem(registration);
  if (problem) {
    return { problem, malformed: false };
  }

  if (registration.runtime === "python") {
    clearDefaultLlmNamespaces(registration);
  }

  const warnings: string[] = [];
  if (registration.description.length > LIMITS.descriptionLength) {
    registration.description = [...registration.description].slice(0, LIMITS.descriptionLength).join("");
    warnings.push(`description was cut to ${LIMITS.descriptionLength} characters`);
  }
  if (registration.tools.some((tool) => tool.dependencies.some((dependency) => dependency.matchMode))) {
    warnings.push("schema matching is not supported: providers are chosen by capability, tags and version alone");
  }
  return { registration, warnings };
}

/** MCP Mesh's Python runtime sends "default" when its user has named no namespace, which means the agent's own. */
function clearDefaultLlmNamespaces({ tools }: Registration): void {
  for (const { llm_provider } of tools) {
    if (llm_provider?.namespace === "default") {
      llm_provider.namespace = undefined;
    }
  }
}

function findProblem(registration: Registration): string | undefined {
  const { agent_id, name, namespace, agent_type, runtime, http_host } = registration;
  const oneOf = (value: string, allowed: string[]): string | undefined =>
    allowed.includes(value) ? undefined : `must be one of ${allowed.join(", ")}`;
  const needs = registration.tools.reduce(
    (sum, tool) => sum + tool.dependencies.length + (tool.llm_filter?.filter.length ?? 0),
    0,
  );
  const problems = {
    agent_id: labelProblem(agent_id, 253),
    name: name === agent_id ? undefined : labelProblem(name),
    namespace: labelProblem(namespace),
    agent_type: oneOf(agent_type, AGENT_TYPES),
    runtime: oneOf(runtime, RUNTIMES),
    http_host: URL.canParse(originOf("http", http_host, 80)) ? undefined : "is not a host name or IP address",
    tools:
      needs > LIMITS.dependenciesPerAgent
        ? `have more than ${LIMITS.dependenciesPerAgent} dependencies in all`
        : undefined,
  };
  for (const [field, problem] of Object.entries(problems)) {
    if (problem) {
      return `${field}: ${problem}`;
    }
  }
  return undefined;
}
