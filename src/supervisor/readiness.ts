import type { RegistryClient } from "../net/registry-client.js";
import { formatDuration } from "../protocol/durations.js";
import { MeshError } from "../protocol/errors.js";
import type { AgentEntry } from "../protocol/listing.js";
import { pollUntil } from "../system/waiting.js";
import type { Replica } from "./replica.js";

/** MCP Mesh's agents learn of a change at their next heartbeat, 5 s on. */
const WIRING_WAIT_MS = 6000;

/** The registry's entries for these processes. */
export async function entriesOf(registry: RegistryClient, replicas: readonly Replica[]): Promise<AgentEntry[]> {
  const suffixes = replicas.map(({ instance }) => `-${instance}`);
  // MCP Mesh's registry ignores the filter, and a long one would not fit in a request line.
  const agents = await registry.agents({
    status: "healthy",
    ...(suffixes.length <= 100 && { id_suffix: suffixes.join() }),
  });
  return agents.filter(({ id }) => suffixes.some((suffix) => id.endsWith(suffix)));
}

/** Waits until each replica has registered. If one cannot, the error holds the end of its output. */
export async function awaitRegistration(
  name: string,
  replicas: readonly Replica[],
  registry: RegistryClient,
  timeoutMs: number,
): Promise<void> {
  let waiting = replicas;
  await pollUntil(async () => {
    const entries = await entriesOf(registry, waiting).catch(() => []);
    waiting = waiting.filter(({ instance }) => !entries.some(({ id }) => id.endsWith(instance)));
    return waiting.length === 0 || waiting.some(({ ending }) => ending);
  }, timeoutMs);

  const failed = waiting.find(({ ending }) => ending) ?? waiting[0];
  if (!failed) return;
  const what = failed.ending
    ? `${failed.ending.how} before it registered`
    : `did not register within ${formatDuration(timeoutMs)}`;
  const output =
    failed.recent.length > 0 ? ` The end of its log:\n${failed.recent.map((line) => `  ${line}`).join("\n")}` : "";
  throw new MeshError(`${name} ${what}.${output}`, {
    code: "START_FAILED",
    hint: output ? undefined : "It printed nothing. Does the file call mesh()?",
  });
}

/** Waits until the replicas have been told of the providers that are there now, and returns their entries. */
export async function awaitWiring(registry: RegistryClient, replicas: readonly Replica[]): Promise<AgentEntry[]> {
  let entries: AgentEntry[] = [];
  await pollUntil(async () => {
    entries = await entriesOf(registry, replicas);
    for (const entry of entries) if (await isBehind(registry, entry)) return false;
    return true;
  }, WIRING_WAIT_MS);
  return entries;
}

async function isBehind(registry: RegistryClient, entry: AgentEntry): Promise<boolean> {
  if (entry.wiring_pending !== undefined) return entry.wiring_pending;
  // MCP Mesh's registry does not say, but it answers a heartbeat with 202 until the agent has fetched its wiring.
  return entry.total_dependencies > 0 && (await registry.beat(entry.id)) === "changed";
}
