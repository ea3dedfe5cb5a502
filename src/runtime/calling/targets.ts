import { LRUCache } from "lru-cache";
import { type HttpClient, peerAt } from "../../net/client.js";
import type { CallTransport } from "../../net/pending-call.js";
import { ToolCall } from "../../net/tool-call.js";
import { type HeaderMap, pickHeaders } from "../../protocol/headers.js";
import type { SpanAttributes } from "../../protocol/spans.js";
import type { Provider } from "../../protocol/wiring.js";
import { atMost } from "../../system/caches.js";
import type { Logger } from "../../system/log.js";
import type { AgentConfig } from "../config.js";
import { CircuitBreaker } from "./breaker.js";
import type { Destination } from "./failover.js";
import { type CallPolicy, type DependencySpec, mergePolicies, policyFromKwargs } from "./policy.js";
import { RecentCalls } from "./recent-calls.js";

/** One provider of one dependency, ready to be called. */
export interface Target extends Destination {
  readonly provider: Provider;
  readonly transport: CallTransport;
  /** It is in this process. */
  readonly local: boolean;
  readonly breaker: CircuitBreaker;
  readonly recent: RecentCalls;
  /** The consumer's options over the provider's defaults. */
  readonly policy: CallPolicy;
  readonly headers: HeaderMap;
  readonly maxBytes: number;
  readonly idempotent: boolean;
  readonly spanAttributes: SpanAttributes;
}

interface TargetsParts {
  config: AgentConfig;
  log: Logger;
  http: HttpClient;
  /** To the agent's own tools. */
  local: CallTransport;
}

const MAX_BREAKERS = 4096;
const MAX_TOOLS_REMEMBERED = 16_384;

/** Makes targets of the providers that the registry names. What is known of their health outlasts a rewiring. */
export class Targets {
  readonly #parts: TargetsParts;
  readonly #breakers = new LRUCache<string, CircuitBreaker>(atMost(MAX_BREAKERS));
  readonly #recent = new LRUCache<string, RecentCalls>(atMost(MAX_TOOLS_REMEMBERED));

  constructor(parts: TargetsParts) {
    this.#parts = parts;
  }

  /** Undefined for a provider that cannot be called from here. */
  create(provider: Provider, spec: DependencySpec): Target | undefined {
    const { config, local } = this.#parts;
    const isSelf = provider.agent_id === config.id;
    if (!URL.canParse(provider.endpoint) || !this.#canProveEntity(provider, spec)) {
      return undefined;
    }
    if (isSelf) {
      return this.createLocal(provider, spec, local);
    }
    const needsTls = Boolean(spec.entity) || config.tls?.mode === "strict";
    const scheme = needsTls ? /^https:/ : /^https?:/;
    return scheme.test(provider.endpoint) ? this.#build(provider, spec, undefined) : undefined;
  }

  /** A target in this process, whatever address its provider has. */
  createLocal(provider: Provider, spec: DependencySpec, transport: CallTransport): Target {
    return this.#build(provider, spec, transport);
  }

  /** The registry has checked this already, unless it is MCP Mesh's, which ignores a selector's `entity`. */
  #canProveEntity({ identity }: Provider, { entity }: DependencySpec): boolean {
    return !entity || (this.#parts.config.tls !== undefined && (identity?.entity ?? entity) === entity);
  }

  #build(provider: Provider, spec: DependencySpec, local: CallTransport | undefined): Target {
    const { config, http } = this.#parts;
    const { agent_id: agentId, function_name: tool } = provider;
    const key = `${agentId} ${tool}`;
    const breaker = this.#breakerFor(provider, spec);
    const recent = this.#recent.get(key) ?? new RecentCalls();
    this.#recent.set(key, recent);

    const defaults = policyFromKwargs(provider.kwargs);
    const policy = mergePolicies(defaults, spec);
    // A provider may lower the limit that the consumer's operator has set, but only the consumer may raise it.
    const maxBytes =
      spec.maxResponseSize ?? Math.min(defaults.maxResponseSize ?? Number.POSITIVE_INFINITY, config.maxBodyBytes);
    return {
      key,
      agentId,
      agentName: provider.agent_name ?? agentId,
      tool,
      provider,
      transport: local ?? { call: (request) => new ToolCall(http, breaker.peer, request) },
      local: local !== undefined,
      breaker,
      recent,
      policy,
      headers: pickHeaders(policy.customHeaders ?? {}),
      maxBytes,
      idempotent: provider.kwargs?.idempotent === true,
      spanAttributes: { capability: spec.capability, target_agent: agentId },
    };
  }

  #breakerFor({ agent_id, endpoint, identity }: Provider, { entity }: DependencySpec): CircuitBreaker {
    const { http, log } = this.#parts;
    const expected = identity ?? (entity ? { entity } : undefined);
    const key = `${agent_id} ${endpoint} ${expected?.entity} ${identity?.id}`;
    const breaker = this.#breakers.get(key) ?? new CircuitBreaker(agent_id, peerAt(endpoint, expected), http, log);
    this.#breakers.set(key, breaker);
    return breaker;
  }
}
