// Which providers may meet a need. That depends on its selector, and on who the consumer is.
import { SPLITS_CALLS } from "../../protocol/canary.js";
import { compileSelector, isMatch, type Matcher } from "../../protocol/selection.js";
import { type Selector, selectorKey } from "../../protocol/selector.js";
import { RELAYS_EXTRAS } from "../../protocol/served-extras.js";
import type { AgentRecord } from "../stores/store.js";
import { isExtras, type Need, type Offering, servesHttp } from "./member.js";
import type { Asker, Partners } from "./partners.js";

/** What selection has to know of a consumer. The less that is, the more consumers share an answer. */
export interface Viewpoint extends Asker {
  namespace: string;
  /** Set if the consumer's tool offers the capability that it needs. It must not be wired to itself. */
  ownTool?: string;
  /** Set if the consumer's agent serves no HTTP. It alone can call its tools. */
  privateAgentId?: string;
  /** The consumer cannot split its calls, so it must not be told of canaries. */
  stableOnly?: boolean;
  /** The consumer is a gateway that relays resources and prompts. */
  takesExtras?: boolean;
}

export const ABORTED_CANARY = "it is a canary that was aborted";

export function viewpointOf({ consumer, selector, kind }: Need): Viewpoint {
  const needsItself = kind !== "llm_filter" && selector.capability === consumer.capability;
  const hasPrivateTools =
    !servesHttp(consumer.record) && consumer.record.registration.tools.some((tool) => tool.capability);
  return {
    namespace: consumer.namespace,
    entity: consumer.entity,
    perAgent: kind === "llm_filter" && consumer.tool.llm_filter?.filter_mode === "per_agent",
    ownTool: needsItself ? toolKey(consumer) : undefined,
    privateAgentId: hasPrivateTools ? consumer.agentId : undefined,
    stableOnly: !consumer.record.registration.features?.includes(SPLITS_CALLS),
    takesExtras: consumer.record.registration.features?.includes(RELAYS_EXTRAS) === true,
  };
}

/** Equal for needs that must get the same answer. */
export function queryKey(need: Need): string {
  const { namespace, ...consumer } = viewpointOf(need);
  return selectorKey(need.selector, namespace) + JSON.stringify([need.limit, ...Object.values(consumer)]);
}

export function matcherFor(selector: Selector, viewpoint: Viewpoint, partners: Partners): Matcher<Offering> {
  const { namespace, ownTool, privateAgentId, stableOnly, takesExtras } = viewpoint;
  const matcher = compileSelector<Offering>(selector, namespace);
  return (candidate) => {
    const verdict = matcher(candidate);
    if (!isMatch(verdict)) {
      return verdict;
    }
    if (isExtras(candidate) && !(takesExtras && selectsExtras(selector, candidate))) {
      return { candidate, stage: "capability", reason: "is no tool" };
    }
    if (ownTool !== undefined && toolKey(candidate) === ownTool) {
      return { candidate, stage: "capability", reason: "is the consumer's own tool" };
    }
    if (!servesHttp(candidate.record) && candidate.agentId !== privateAgentId) {
      return { candidate, stage: "health", reason: "its agent serves no HTTP" };
    }
    const { canary } = candidate.record.registration;
    if (canary?.aborted) {
      return { candidate, stage: "health", reason: ABORTED_CANARY };
    }
    if (canary && stableOnly) {
      return { candidate, stage: "health", reason: "it is a canary, and the consumer's runtime cannot split calls" };
    }
    const standing = partners.standing(candidate, selector, viewpoint);
    if (typeof standing === "object") {
      return { candidate, stage: "entity", reason: standing.withheld };
    }
    return standing === "last" ? { ...verdict, demoted: true } : verdict;
  };
}

/** An agent's own resources each have their tags, so a filter on tags says nothing of them as a whole. */
function selectsExtras({ tags = [], version }: Selector, extras: Offering): boolean {
  return !version && (extras.tags.length > 0 || tags.length === 0);
}

/** MCP Mesh's runtimes register helpers of their own, which only a selector that names them should find. */
export function matchesWildcards(offering: Offering): boolean {
  return isExtras(offering) || !offering.capability.startsWith("__mesh_");
}

/** Equal for a tool and the same tool in every replica of its agent. */
export function toolKey(offering: Offering): string {
  return `${agentKey(offering.record)} ${offering.tool.function_name}`;
}

/** Equal for every replica of an agent, and for its canary. */
export function agentKey({ identity, registration }: AgentRecord): string {
  return `${identity?.entity} ${registration.namespace} ${registration.name}`;
}
