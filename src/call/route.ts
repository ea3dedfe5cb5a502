// How a command gets to an agent: directly, through the registry's proxy, or through an ingress.
import { type Peer, peerAt, splitUrl } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { isLoopback, portOf } from "../protocol/addresses.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { AgentEntry } from "../protocol/listing.js";

export interface RouteOptions {
  /** Through the registry's proxy or not. By default, only when the agent is not on this machine. */
  useProxy?: boolean;
  /** Reaches agents at `<name>.<domain>` and the given URL, or by that name in DNS. */
  ingress?: { domain: string; url?: string };
}

export interface TargetRequest extends RouteOptions {
  /** `[agent:]tool` or `[agent:]capability`. */
  target: string;
}

export interface Route {
  peer: Peer;
  /** What goes before the agent's own paths. */
  prefix: string;
  headers?: HeaderMap;
  proxied?: boolean;
}

export function routeToUrl(agentUrl: string): Route {
  const { peer, prefix } = splitUrl(agentUrl);
  return { peer, prefix: prefix.replace(/\/mcp$/, "") };
}

export function routeTo(agent: AgentEntry, registry: RegistryClient, { useProxy, ingress }: RouteOptions): Route {
  const { id, name, endpoint, identity } = agent;
  if (ingress) {
    const host = `${name}.${ingress.domain}`;
    return { peer: splitUrl(ingress.url ?? `http://${host}`).peer, prefix: "", headers: { host } };
  }
  const url = new URL(endpoint);
  const isOnThisMachine = isLoopback(url.hostname) && isLoopback(new URL(registry.url).hostname);
  // Only the registry knows the CA of a partner that is kept in its database.
  const isTrusted = !identity || registry.http.trusts(identity.entity);
  const needsProxy = !isOnThisMachine || !isTrusted;
  if (useProxy ?? needsProxy) {
    const { peer, prefix } = registry.current;
    return { peer, prefix: `${prefix}/proxy/${id}:${portOf(url)}`, proxied: true };
  }
  return { peer: peerAt(endpoint, identity), prefix: "" };
}
