import { originOf } from "../../protocol/addresses.js";
import { LIMITS } from "../../protocol/limits.js";
import type { RegisteredTool } from "../../protocol/registration.js";
import type { Matcher } from "../../protocol/selection.js";
import type { Candidate, Match, Selector } from "../../protocol/selector.js";
import { EXTRAS_CAPABILITY } from "../../protocol/served-extras.js";
import type { AgentRecord } from "../stores/store.js";
import type { Shortlist } from "./shortlist.js";

/** An agent's open watch stream. */
export interface WatchStream {
  /** Has the stream brought up to date soon. */
  push(): void;
  close(): void;
}

/** A tool as a provider, and as a consumer through its `needs`. */
export interface Offering extends Candidate {
  readonly member: Member;
  readonly record: AgentRecord;
  readonly tool: RegisteredTool;
  readonly endpoint: string;
  readonly needs: Need[];
}

/** One thing that a tool asks the registry for. */
export interface Need {
  readonly kind: "dependency" | "llm_provider" | "llm_filter";
  readonly consumer: Offering;
  readonly selector: Selector;
  readonly required: boolean;
  /** How many of the best providers it wants. */
  readonly limit: number;
  /** Set while the consumer is healthy. */
  query: Query | undefined;
}

/** Providers in order, the best first. */
export type Ranking = readonly Match<Offering>[];

/** The best `limit` providers. Canaries are counted apart, or an agent with many replicas would crowd its own out. */
export function withinLimit(ranking: Ranking, limit: number): Ranking {
  const room = { stable: limit, canary: limit };
  return ranking.filter(({ candidate }) => room[candidate.isCanary ? "canary" : "stable"]-- > 0);
}

/** Together they hold what `withinLimit` would leave of the whole ranking. */
export type Shortlists = Record<"stable" | "canary", Shortlist<Offering>>;

/** All the needs that have the same selector, and the ranking that they share. */
export interface Query {
  readonly key: string;
  readonly capability: string | undefined;
  readonly matcher: Matcher<Offering>;
  readonly limit: number;
  readonly needs: Set<Need>;
  shortlists: Shortlists;
  /** The best available providers, from both shortlists. The array is replaced, never changed in place. */
  best: Ranking;
}

/** An agent that the registry knows, healthy or not. */
export class Member {
  offerings: Offering[] = [];
  /** Tells a repeated registration from a changed one. */
  digest = "";
  /** Epoch milliseconds, for people to read. */
  lastSeen: number;
  /** On the monotonic clock, so that setting the time expires nobody. */
  expiresAt = 0;
  /** Its wiring has changed since it was last handed over. */
  wiringPending = true;
  watcher: WatchStream | undefined;
  /** When it was last told to get a new certificate. */
  rotation = 0;

  constructor(public record: AgentRecord) {
    this.lastSeen = record.updatedAt;
  }

  get id(): string {
    return this.record.registration.agent_id;
  }

  get name(): string {
    return this.record.registration.name;
  }

  get entity(): string | undefined {
    return this.record.identity?.entity;
  }

  get healthy(): boolean {
    return this.record.status === "healthy";
  }

  get endpoint(): string {
    return endpointOf(this.record);
  }

  /** Lets it know that it has new wiring to fetch. */
  wake(): void {
    this.wiringPending = true;
    this.watcher?.push();
  }
}

export function servesHttp({ registration }: AgentRecord): boolean {
  return registration.http_port !== 0;
}

function endpointOf(record: AgentRecord): string {
  const { agent_id, http_host, http_port } = record.registration;
  return servesHttp(record)
    ? originOf(record.identity ? "https" : "http", http_host, http_port)
    : `stdio://${agent_id}`;
}

export function buildOfferings(member: Member, record: AgentRecord): Offering[] {
  const { agent_id, namespace, tools } = record.registration;
  const endpoint = endpointOf(record);
  return [...tools, ...extrasAsTool(record.registration)].map((tool) => {
    const offering: Offering = {
      member,
      record,
      tool,
      endpoint,
      needs: [],
      agentId: agent_id,
      namespace,
      entity: record.identity?.entity,
      capability: tool.capability,
      tags: tool.tags,
      version: tool.version,
      registeredAt: record.createdAt,
      isCanary: record.registration.canary !== undefined,
      unavailable: undefined,
    };
    const need = (kind: Need["kind"], selector: Selector, required = false): void => {
      const limit = kind === "llm_filter" ? LIMITS.toolsPerLlmFilter : LIMITS.providersPerDependency;
      offering.needs.push({ kind, consumer: offering, selector, required, limit, query: undefined });
    };
    for (const dependency of tool.dependencies) {
      need("dependency", dependency, dependency.required);
    }
    if (tool.llm_provider) {
      need("llm_provider", { ...tool.llm_provider, capability: tool.llm_provider.capability || "llm" });
    }
    for (const selector of filterSelectors(tool.llm_filter)) {
      need("llm_filter", selector);
    }
    return offering;
  });
}

/** Gateways find an agent's resources and prompts as they find its tools. */
function extrasAsTool({ mcp_extras: extras }: AgentRecord["registration"]): RegisteredTool[] {
  if (!extras) {
    return [];
  }
  const names = { function_name: EXTRAS_CAPABILITY, capability: EXTRAS_CAPABILITY };
  return [{ ...names, version: "1.0.0", tags: extras.tags ?? [], description: "", kwargs: extras, dependencies: [] }];
}

export function isExtras({ tool }: Offering): boolean {
  return tool.function_name === EXTRAS_CAPABILITY;
}

function filterSelectors(filter: RegisteredTool["llm_filter"]): Selector[] {
  if (filter?.filter_mode === "*") {
    return [{}];
  }
  return (filter?.filter ?? []).map((entry) => {
    const selector = typeof entry === "string" ? { capability: entry } : entry;
    const takesAny = !selector.capability || selector.capability === "*";
    return takesAny ? { ...selector, capability: undefined } : selector;
  });
}

/** A member's offerings as people see them. */
export function toolsOf({ offerings }: Member): Offering[] {
  return offerings.filter((offering) => !isExtras(offering));
}
