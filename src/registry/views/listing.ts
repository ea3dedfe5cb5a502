import type { AgentEntry, CapabilityEntry, Resolution } from "../../protocol/listing.js";
import type { Directory } from "../directory/directory.js";
import { ABORTED_CANARY } from "../directory/eligibility.js";
import type { Member, Need, Offering } from "../directory/member.js";
import { toolsOf } from "../directory/member.js";
import type { Standing } from "../directory/partners.js";
import { needsOf, rankingOf, shownLlmToolsOf } from "../directory/wiring.js";

/** The query parameters of `GET /agents`. */
export type AgentFilter = Partial<
  Record<"status" | "namespace" | "type" | "capabilities" | "fuzzy" | "id_suffix" | "tool" | "schemas", string>
>;

/** How one request sees the agents. */
interface View {
  withSchemas: boolean;
  isPartner(member: Member): boolean;
  standing(offering: Offering): Standing;
}

/** `entity` is that of whoever asks. */
export function listAgents(
  { members, partners }: Directory,
  filter: AgentFilter,
  entity: string | undefined,
): AgentEntry[] {
  const { status, namespace, type, id_suffix, tool } = filter;
  const wanted = filter.capabilities?.split(",").filter(Boolean) ?? [];
  const isWanted = ({ capability }: Offering): boolean =>
    filter.fuzzy === "true"
      ? wanted.some((name) => capability.toLowerCase().includes(name.toLowerCase()))
      : wanted.includes(capability);

  const view: View = {
    withSchemas: filter.schemas === "true",
    isPartner: (member) => member.entity !== entity && partners.isRestricted(member.entity),
    standing: (offering) => partners.standing(offering, {}, { entity }),
  };

  return [...members.values()]
    .filter(
      ({ id, record, offerings }) =>
        (!status || record.status === status) &&
        (!namespace || record.registration.namespace === namespace) &&
        (!type || record.registration.agent_type === type) &&
        (!id_suffix || id_suffix.split(",").some((suffix) => id.endsWith(suffix))) &&
        (!tool || offerings.some((offering) => offering.tool.function_name === tool || offering.capability === tool)) &&
        (wanted.length === 0 || offerings.some(isWanted)),
    )
    .map((member) => describeAgent(member, view));
}

function describeAgent(member: Member, view: View): AgentEntry {
  const { registration, status, createdAt, identity } = member.record;
  const needs = (kind: Need["kind"]): Need[] => member.offerings.flatMap((offering) => needsOf(offering, kind));
  const dependencies = needs("dependency").map((need) => ({
    ...resolution(need),
    capability: need.selector.capability ?? "",
    tags: need.selector.tags?.flat(),
    required: need.required || undefined,
  }));
  const llmProviders = needs("llm_provider").map((need) => ({
    ...resolution(need),
    required_capability: need.selector.capability ?? "",
    required_tags: need.selector.tags?.flat() ?? [],
  }));
  const llmTools = member.offerings
    .flatMap((offering) => shownLlmToolsOf(offering))
    .map(({ need, ranking: [{ candidate }] }) => ({
      ...resolution(need, candidate),
      filter_capability: need.selector.capability ?? "",
      filter_tags: need.selector.tags?.flat() ?? [],
      filter_mode: need.consumer.tool.llm_filter?.filter_mode ?? "all",
      provider_capability: candidate.capability,
    }));

  return {
    id: member.id,
    name: member.name,
    agent_type: registration.agent_type,
    runtime: registration.runtime,
    version: registration.version,
    description: registration.description,
    namespace: registration.namespace,
    kwargs: registration.kwargs,
    canary: registration.canary,
    status,
    endpoint: member.endpoint,
    entity_id: identity?.entity,
    identity,
    restricted: view.isPartner(member) || undefined,
    created_at: new Date(createdAt).toISOString(),
    last_seen: new Date(member.lastSeen).toISOString(),
    a2a_producer: registration.a2a_producer ?? false,
    a2a_consumer: registration.a2a_consumer ?? false,
    total_dependencies: dependencies.length,
    dependencies_resolved: dependencies.filter((each) => each.status === "available").length,
    wiring_pending: member.healthy && member.wiringPending,
    capabilities: orNull(toolsOf(member).map((offering) => describeCapability(offering, view))),
    dependency_resolutions: orNull(dependencies),
    llm_provider_resolutions: orNull(llmProviders),
    llm_tool_resolutions: orNull(llmTools),
  };
}

function describeCapability(offering: Offering, view: View): CapabilityEntry {
  const { tool, member, unavailable } = offering;
  const standing = view.standing(offering);
  const aborted = member.record.registration.canary?.aborted ? ABORTED_CANARY : undefined;
  const reason = member.healthy ? (aborted ?? unavailable) : "agent is unhealthy";
  return {
    name: tool.capability,
    function_name: tool.function_name,
    version: tool.version,
    tags: tool.tags,
    description: tool.description,
    available: !reason,
    unavailable_reason: reason,
    withheld_reason: typeof standing === "object" ? standing.withheld : aborted,
    llm_filter: tool.llm_filter,
    llm_provider: tool.llm_provider,
    ...(view.withSchemas && {
      input_schema: tool.inputSchema,
      output_schema: tool.outputSchema ?? tool.outputSchemaCanonical,
      free_text: tool.kwargs?.free_text === true || undefined,
    }),
  };
}

function resolution(need: Need, provider = rankingOf(need)[0]?.candidate): Resolution {
  const { function_name } = need.consumer.tool;
  if (!provider) {
    return { function_name, status: "unresolved" };
  }
  const { agentId, tool, endpoint } = provider;
  return { function_name, status: "available", provider_agent_id: agentId, mcp_tool: tool.function_name, endpoint };
}

function orNull<T>(list: T[]): T[] | null {
  return list.length > 0 ? list : null;
}
