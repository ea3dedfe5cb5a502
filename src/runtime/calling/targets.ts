import { LRUCache } from "lru-cache";
import { type HttpClient, type Peer, peerAt } from "../../net/client.js";
import { usesProxy } from "../../net/connections.js";
import type { MuxClient } from "../../net/mux/client.js";
import type { CallTransport } from "../../net/pending-call.js";
import { httpTransport } from "../../net/tool-call.js";
import { type HeaderMap, pickHeaders } from "../../protocol/headers.js";
import type { SpanAttributes } from "../../protocol/spans.js";
import type { Provider } from "../../protocol/wiring.js";
import { atMost } from "../../system/caches.js";
import type { Logger } from "../../system/log.js";
import type { AgentConfig } from "../config.js";
import type { Caller } from "../context.js";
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

export function isPartner({ provider: { identity } }: Target, self: Caller): boolean {
  return identity !== undefined && identity.entity !== self.entity;
}

interface TargetsParts {
  config: AgentConfig;
  log: Logger;
  http: HttpClient;
  mux: MuxClient;
  /** To the agent's own tools. */
  local: CallTransport;
}

/** What all of an agent's dependencies share of one other agent. */
interface Remote {
  breaker: CircuitBreaker;
  transport: CallTransport;
}

const MAX_REMOTES = 4096;
const MAX_TOOLS_REMEMBERED = 16_384;

/** Makes targets of the providers that the registry names. What is known of their health outlasts a rewiring. */
export class Targets {
  readonly #parts: TargetsParts;
  readonly #remotes = new LRUCache<string, Remote>(atMost(MAX_REMOTES));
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
    const { config } = this.#parts;
    const { agent_id: agentId, function_name: tool } = provider;
    const key = `${agentId} ${tool}`;
    const { breaker, transport } = this.#remoteFor(provider, spec);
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
      transport: local ?? transport,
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

  #remoteFor(provider: Provider, { entity }: DependencySpec): Remote {
    const { http, log } = this.#parts;
    const { agent_id, endpoint, identity } = provider;
    const expected = identity ?? (entity ? { entity } : undefined);
    const key = `${agent_id} ${endpoint} ${expected?.entity} ${identity?.id}`;
    let remote = this.#remotes.get(key);
    if (!remote) {
      const peer = peerAt(endpoint, expected);
      remote = { breaker: new CircuitBreaker(agent_id, peer, http, log), transport: this.#transportTo(peer, provider) };
      this.#remotes.set(key, remote);
    }
    return remote;
  }

  #transportTo(peer: Peer, { native }: Provider): CallTransport {
    const { config, http, mux } = this.#parts;
    const overHttp = httpTransport(http, peer);
    if (native && config.multiplex && !usesProxy(peer.origin, config.env)) {
      return mux.transportTo(peer, overHttp);
    }
    return overHttp;
  }
}
