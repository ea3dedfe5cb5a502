import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import type { AgentEntry, ListedTool } from "../protocol/listing.js";
import { matchTools } from "../query/agents.js";
import type { TargetRequest } from "./route.js";

/** The tools of healthy agents that a call's target means. If only an unhealthy agent fits, the error says so. */
export async function findTools(
  registry: RegistryClient,
  request: TargetRequest,
  query: Record<string, string> = {},
): Promise<ListedTool[]> {
  const { target } = request;
  const tool = target.slice(target.indexOf(":") + 1);
  // The short listing spares a large mesh, but a suggestion or a tool with a colon in its name needs the whole.
  const found = matchHealthy(await registry.agents({ ...query, tool }), target);
  if (Array.isArray(found)) {
    return found;
  }
  const agents = await registry.agents(query);
  const foundInAll = matchHealthy(agents, target);
  if (Array.isArray(foundInAll)) {
    return foundInAll;
  }
  const { explainAbsence } = await import("./unhealthy.js");
  throw (await explainAbsence(agents, registry, request, foundInAll)) ?? foundInAll;
}

function matchHealthy(agents: AgentEntry[], target: string): ListedTool[] | MeshError {
  const healthy = agents.filter(({ status }) => status === "healthy");
  const isNamed = ({ name }: AgentEntry): boolean => target.startsWith(`${name}:`);
  // While `crm` is unhealthy, its name must not be taken for the start of the id of `crm-test`.
  const absent = healthy.some(isNamed) ? undefined : agents.find(isNamed);
  const eligible = absent ? healthy.filter(({ id }) => !id.startsWith(absent.name)) : healthy;
  try {
    return matchTools(eligible, target);
  } catch (error) {
    if (error instanceof MeshError && error.code === "NOT_FOUND") {
      return error;
    }
    throw error;
  }
}
