import type { RegistryClient } from "../../net/registry-client.js";
import { formatDuration } from "../../protocol/durations.js";
import { MeshError } from "../../protocol/errors.js";
import type { AgentEntry } from "../../protocol/listing.js";
import { pollUntil } from "../../system/waiting.js";
import type { Replica } from "./replica.js";

/** MCP Mesh's agents learn of a change at their next heartbeat, 5 s on. */
const WIRING_WAIT_MS = 6000;

/** The registry's entries for these processes. */
export async function entriesOf(registry: RegistryClient, replicas: readonly Replica[]): Promise<AgentEntry[]> {
  const suffixes = replicas.flatMap(({ idSuffix }) => idSuffix ?? []);
  if (suffixes.length === 0) {
    return [];
  }
  // MCP Mesh's registry ignores the filter, and a long one would not fit in a request line.
  const agents = await registry.agents({
    status: "healthy",
    ...(suffixes.length <= 100 && { id_suffix: suffixes.join() }),
  });
  return agents.filter(({ id }) => suffixes.some((suffix) => id.endsWith(suffix)));
}

/**
 * MCP Mesh's Java agents and Python web apps ignore the id that they are given, and make one of their name and eight
 * digits. These are the ids of that form which are in the mesh.
 */
export async function madeUpIds(name: string, registry: RegistryClient): Promise<string[]> {
  const form = new RegExp(`^${name}(-api)?-[0-9a-f]{8}$`);
  const agents = await registry.agents({ status: "healthy" }).catch(() => []);
  return agents.map(({ id }) => id).filter((id) => form.test(id));
}

function isOf(id: string, { idSuffix }: Replica): boolean {
  return idSuffix !== undefined && id.endsWith(idSuffix);
}

/** Takes each id that has come since `earlier`, and that no replica was given, for that of one which is waiting. */
function adopt(ids: string[], earlier: string[], replicas: readonly Replica[], waiting: readonly Replica[]): void {
  const fresh = ids.filter((id) => !earlier.includes(id) && !replicas.some((replica) => isOf(id, replica)));
  for (const replica of waiting) {
    if (!replica.ending && !ids.some((id) => isOf(id, replica))) {
      replica.idSuffix = fresh.shift() ?? replica.idSuffix;
    }
  }
}

/**
 * Waits until each replica has registered, or is held by a debugger. If one cannot, the error holds the end of its output. For replicas that may
 * make up their ids, `earlierIds` has those from before they began.
 */
export async function awaitRegistration(
  name: string,
  replicas: readonly Replica[],
  registry: RegistryClient,
  timeoutMs: number,
  earlierIds?: string[],
): Promise<void> {
  let waiting = replicas;
  await pollUntil(async () => {
    if (earlierIds) {
      adopt(await madeUpIds(name, registry), earlierIds, replicas, waiting);
    }
    const entries = await entriesOf(registry, waiting).catch(() => []);
    waiting = waiting.filter((replica) => !entries.some(({ id }) => isOf(id, replica)));
    waiting = waiting.filter(({ debuggerState }) => debuggerState !== "awaited");
    return waiting.length === 0 || waiting.some(({ ending }) => ending);
  }, timeoutMs);

  const failed = waiting.find(({ ending }) => ending) ?? waiting.find(({ debuggerState }) => !debuggerState);
  if (!failed) {
    return;
  }
  const what = failed.ending
    ? `${failed.ending.how} before it registered`
    : `did not register within ${formatDuration(timeoutMs)}`;
  const output =
    failed.recent.length > 0 ? ` The end of its log:\n${failed.recent.map((line) => `  ${line}`).join("\n")}` : "";
  const hints = [
    output ? "" : "It printed nothing. Does the file call mesh(), or use @mesh.agent?",
    failed.ending ? "" : "If it is only slow to build or to load, raise --startup-timeout.",
  ];
  throw new MeshError(`${name} ${what}.${output}`, { code: "START_FAILED", hint: hints.join(" ").trim() || undefined });
}

/** Waits until the replicas have been told of the providers that are there now, and returns their entries. */
export async function awaitWiring(registry: RegistryClient, replicas: readonly Replica[]): Promise<AgentEntry[]> {
  let entries: AgentEntry[] = [];
  await pollUntil(async () => {
    entries = await entriesOf(registry, replicas);
    for (const entry of entries) {
      if (await isBehind(registry, entry)) {
        return false;
      }
    }
    return true;
  }, WIRING_WAIT_MS);
  return entries;
}

async function isBehind(registry: RegistryClient, entry: AgentEntry): Promise<boolean> {
  if (entry.wiring_pending !== undefined) {
    return entry.wiring_pending;
  }
  // MCP Mesh's registry does not say, but it answers a heartbeat with 202 until the agent has fetched its wiring.
  return entry.total_dependencies > 0 && (await registry.beat(entry.id)) === "changed";
}
