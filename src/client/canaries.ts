import { isUnknownRoute, type RegistryClient } from "../net/registry-client.js";
import type { CanaryChange, CanaryComparison } from "../protocol/canary.js";
import { MeshError } from "../protocol/errors.js";
import { asText, isObject, tryParseJson } from "../protocol/json.js";
import type { AgentEntry } from "../protocol/listing.js";

/** The canaries of the agents with this name, or of all agents. */
export async function compareCanaries(registry: RegistryClient, name?: string): Promise<CanaryComparison[]> {
  const response = await registry.send("GET", name ? `/canaries?name=${encodeURIComponent(name)}` : "/canaries");
  if (isUnknownRoute(response)) {
    throw new MeshError(`The registry at ${registry.url} does not support canaries.`, {
      code: "UNSUPPORTED",
      hint: "Run the registry of this version of meshctl.",
    });
  }
  return registry.read<{ canaries: CanaryComparison[] }>(response).canaries;
}

/** Resolves when the change is in effect for each of these replicas that is a canary. */
export async function changeCanaries(
  registry: RegistryClient,
  replicas: readonly AgentEntry[],
  change: CanaryChange,
): Promise<void> {
  const canaries = replicas.filter(({ canary }) => canary);
  if (canaries.length === 0) {
    throw new MeshError("No replica of the canary is in the mesh just now.", { code: "NOT_RUNNING" });
  }
  const changeOne = async ({ id }: AgentEntry): Promise<void> => {
    const { status, text } = await registry.send("PATCH", `/canaries/${id}`, { body: change });
    if (status !== 204) {
      const body = tryParseJson(text);
      const reason = isObject(body) ? asText(body.error) : `HTTP ${status}`;
      throw new MeshError(`The canary was not changed: ${reason}`, { code: "REGISTRY_ERROR" });
    }
  };
  await Promise.all(canaries.map(changeOne));
}
