// How `meshctl call` gets to the `/media` of agents: the way that its call goes.

import type { RegistryClient } from "../net/registry-client.js";
import { pickHeaders, setBudget } from "../protocol/headers.js";
import type { AgentEntry, ListedTool } from "../protocol/listing.js";
import { compileSelector, rank } from "../protocol/selection.js";
import { type AgentAddress, type Makers, registeredMakers } from "../runtime/media/remote.js";
import type { CallRequest } from "./call.js";
import { findTools } from "./providers.js";
import { routeTo, routeToUrl } from "./route.js";

/** The longest that the registry's proxy relays an answer. */
export const TRANSFER_MS = 600_000;

/** The providers of the tool that is called, the best first. There are none if the registry is not asked. */
export async function providersOf(registry: RegistryClient, request: CallRequest): Promise<ListedTool[]> {
  const { namespace, agentUrl } = request;
  if (agentUrl) {
    return [];
  }
  const tools = await findTools(registry, request, { schemas: "true" });
  const near = tools.filter((tool) => tool.namespace === namespace);
  const { ranked, dropped } = rank(compileSelector<ListedTool>({}, "*"), near.length > 0 ? near : tools);
  return [...ranked, ...dropped].map(({ candidate }) => candidate);
}

export function addressAt(agentUrl: string, { headers }: CallRequest): AgentAddress {
  return { name: agentUrl, ...routeToUrl(agentUrl), headers: pickHeaders(headers) };
}

export function addressOf(agent: AgentEntry, registry: RegistryClient, request: CallRequest): AgentAddress {
  const { peer, prefix, headers: own, proxied } = routeTo(agent, registry, request);
  const headers = { ...pickHeaders(request.headers), ...own };
  if (proxied) {
    setBudget(headers, TRANSFER_MS);
  }
  return { name: agent.name, peer, prefix, headers };
}

/** The user's headers may hold a token, so they go only to the agents that the call itself may have gone to. */
export function makersFor(registry: RegistryClient, request: CallRequest, providers: ListedTool[]): Makers {
  const { agentUrl } = request;
  if (agentUrl) {
    return { http: registry.http, find: () => [addressAt(agentUrl, request)] };
  }
  return registeredMakers(registry, (agent) => {
    const isCalled = providers.some((provider) => provider.agent.id === agent.id);
    const lacksTls = registry.url.startsWith("https:") && !agent.endpoint.startsWith("https:");
    return lacksTls && !isCalled
      ? undefined
      : addressOf(agent, registry, isCalled ? request : { ...request, headers: {} });
  });
}
