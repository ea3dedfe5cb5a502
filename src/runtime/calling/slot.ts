import { hash, randomUUID } from "node:crypto";
import { type HeaderMap, pickHeaders } from "../../protocol/headers.js";
import type { SpanAttributes } from "../../protocol/spans.js";
import type { Provider } from "../../protocol/wiring.js";
import type { DependencySpec } from "../definitions.js";
import { Meter } from "../observing/meters.js";
import type { Dialer } from "./dialer.js";
import type { Endpoint } from "./endpoint.js";
import { type CallPolicy, mergePolicies, policyFromKwargs } from "./policy.js";
import { createProxy, type McpMeshTool } from "./proxy.js";

/** One way to serve a dependency. */
export interface Route {
  readonly provider: Provider;
  readonly endpoint: Endpoint;
  /** The consumer's options over the provider's defaults. */
  readonly policy: CallPolicy;
  readonly headers: HeaderMap;
  readonly idempotent: boolean;
  readonly local: boolean;
  readonly spanAttributes: SpanAttributes;
}

/** One declared dependency, and the providers that serve it now. */
export class Slot {
  /** Best first. */
  routes: readonly Route[] = [];
  readonly proxy: McpMeshTool;
  readonly meter = new Meter();
  /** The session of calls that must keep to one replica and name no session themselves. */
  readonly ownSessionId: string = randomUUID();
  #turn = 0;

  constructor(
    readonly spec: DependencySpec,
    readonly dialer: Dialer,
  ) {
    this.proxy = createProxy(this);
  }

  get connected(): boolean {
    return this.routes.length > 0;
  }

  /** What a handler receives. */
  get injected(): McpMeshTool | null {
    return this.connected ? this.proxy : null;
  }

  connect(providers: readonly Provider[]): void {
    this.routes = providers.flatMap((provider) => {
      const endpoint = this.dialer.endpointOf(provider, this.spec.entity);
      if (!endpoint) return [];
      const policy = mergePolicies(policyFromKwargs(provider.kwargs), this.spec);
      const headers = pickHeaders(policy.customHeaders ?? {});
      const idempotent = provider.kwargs?.idempotent === true;
      const spanAttributes = { capability: this.spec.capability, target_agent: provider.agent_id };
      return { spanAttributes, provider, endpoint, policy, headers, idempotent, local: this.dialer.isSelf(provider) };
    });
  }

  describe(): string {
    const [best, ...others] = this.routes;
    if (!best) return "no provider";
    return best.provider.agent_id + (others.length > 0 ? ` (and ${others.length} more)` : "");
  }

  /**
   * The replica with the fewest calls in flight, of the best provider that has one in working order.
   * If every breaker is open, the best of those is tried all the same: to refuse would lose the call for certain.
   */
  pick(tried?: ReadonlySet<Endpoint>): Route | undefined {
    const open = tried ? this.routes.filter(({ endpoint }) => !tried.has(endpoint)) : this.routes;
    if (open.length <= 1) return open[0];
    const replicas = workingReplicas(open);
    // Starting one further each time spreads calls that do not overlap.
    const start = this.#turn++ % Math.max(1, replicas.length);
    let best = replicas[start] ?? open[0];
    for (const route of replicas) {
      if (route.local) return route;
      if (best && route.endpoint.passengers.size < best.endpoint.passengers.size) best = route;
    }
    return best;
  }

  /** The replica for a new session. It follows from the id, so that every consumer picks the same one. */
  pickFor(sessionId: string, tried?: ReadonlySet<Endpoint>): Route | undefined {
    const open = this.routes.filter(({ endpoint }) => !tried?.has(endpoint));
    const weight = ({ provider }: Route): string => hash("sha1", `${provider.agent_id} ${sessionId}`);
    return workingReplicas(open).sort((a, b) => (weight(a) < weight(b) ? -1 : 1))[0] ?? open[0];
  }
}

function workingReplicas(routes: readonly Route[]): Route[] {
  const best = routes.find(({ endpoint }) => endpoint.admits());
  const tier = best?.provider.tier;
  if (tier === undefined) return best ? [best] : [];
  return routes.filter((route) => route.provider.tier === tier && route.endpoint.admits());
}
