import { join } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import type { Home } from "../system/home.js";
import { withLock } from "../system/locks.js";
import { endGroup } from "../system/processes.js";
import { pollUntil } from "../system/waiting.js";
import { launchInBackground } from "./background.js";
import type { RegistryPlan } from "./plan.js";
import {
  findKey,
  isAgent,
  isLive,
  REGISTRY_NAME,
  type RunRecord,
  readRecord,
  readRecords,
  removeRecord,
  sameRegistry,
  writeRecord,
} from "./records.js";
import { rememberTlsSettings } from "./tls-memory.js";

const GRACE_MS = 10_000;

const locked = <T>(home: Home, work: () => Promise<T>): Promise<T> => withLock(join(home.pids, REGISTRY_NAME), work);

export function findRegistry(home: Home, url: string): RunRecord | undefined {
  return findKey(home, REGISTRY_NAME, url).existing;
}

/** Launches a registry unless one answers. Resolves to whether it did. */
export function ensureRegistry(
  home: Home,
  plan: RegistryPlan,
  client: RegistryClient,
  pinned = false,
): Promise<boolean> {
  return locked(home, async () => {
    const { key, existing } = findKey(home, REGISTRY_NAME, plan.url);
    checkScheme(existing, plan);
    if (await client.isUp()) {
      if (existing && pinned) {
        writeRecord(home, { ...existing, pinned, pinnedAt: Date.now() });
      }
      return false;
    }
    if (!plan.launch) {
      throw new MeshError(`No registry answers at ${plan.url}.`, {
        code: "REGISTRY_UNREACHABLE",
        hint: plan.joined
          ? "This machine has joined that mesh, so its registry must be running. For a mesh of its own, set another MCP_MESH_HOME."
          : "Start it first. meshctl launches a registry itself only on this machine, for one URL, and not with --connect-only.",
      });
    }
    await launch(home, plan, key, pinned);
    return true;
  });
}

export function checkScheme(existing: RunRecord | undefined, { url }: RegistryPlan): void {
  if (existing && isLive(existing) && new URL(existing.registryUrl).protocol !== new URL(url).protocol) {
    const how = url.startsWith("https:") ? "without" : "with";
    throw new MeshError(`The registry at ${existing.registryUrl} runs ${how} TLS.`, {
      code: "INVALID_CONFIG",
      hint: "A mesh is on TLS as a whole. Use `meshctl stop` and start again, or choose another --registry-port.",
    });
  }
}

/** Brings back a registry of ours that has died. One that was stopped has left no record. */
export async function reviveRegistry(home: Home, plan: RegistryPlan): Promise<boolean> {
  const dead = (): RunRecord | undefined => [findRegistry(home, plan.url)].find((record) => record && !isLive(record));
  if (!plan.launch || !dead()) {
    return false;
  }
  return locked(home, async () => {
    const record = dead();
    if (record) {
      await launch(home, plan, record.key, record.pinned ?? false);
    }
    return record !== undefined;
  });
}

/** Stops a registry that was launched for agents, once none is left. Resolves to whether it did. */
export function releaseRegistry(home: Home, client: RegistryClient): Promise<boolean> {
  return locked(home, async () => {
    const record = findRegistry(home, client.url);
    // The record of a registry that died on TLS is what brings the mesh back on TLS.
    if (!record || record.pinned || (record.localCa && !isLive(record))) {
      return false;
    }
    if (hasUsers(home, record)) {
      return false;
    }
    // Agents that were started some other way count too. One that was just killed takes the registry a moment to notice.
    const deserted = async (): Promise<boolean> =>
      (await client.agents({ status: "healthy" }).catch(() => [])).length === 0;
    if (!(await pollUntil(deserted, 500))) {
      return false;
    }
    await end(home, record, GRACE_MS);
    return true;
  });
}

/** Whether an agent that was started here belongs to this registry. */
export function hasUsers(home: Home, { registryUrl }: RunRecord): boolean {
  return readRecords(home).some(
    (other) => isAgent(other) && sameRegistry(other.registryUrl, registryUrl) && isLive(other),
  );
}

/** Resolves to false if `isNeeded` has kept the registry running. No `start` can come between the two. */
export function stopRegistry(
  home: Home,
  key: string,
  graceMs: number,
  isNeeded: (record: RunRecord) => boolean = () => false,
): Promise<boolean> {
  return locked(home, async () => {
    const record = readRecord(home, key);
    if (record && isNeeded(record)) {
      return false;
    }
    if (record) {
      await end(home, record, graceMs);
    }
    return true;
  });
}

async function launch(home: Home, { url, env, localCa }: RegistryPlan, key: string, pinned: boolean): Promise<void> {
  const { process } = await launchInBackground("__registry", { env, key });
  writeRecord(home, {
    key,
    name: REGISTRY_NAME,
    registryUrl: url,
    processes: [process],
    state: "running",
    pinned,
    localCa,
  });
  if (localCa) {
    rememberTlsSettings(url, env);
  }
}

async function end(home: Home, { key, processes }: RunRecord, graceMs: number): Promise<void> {
  for (const leader of processes) {
    if (!(await endGroup(leader, graceMs))) {
      throw new MeshError(`The registry (process ${leader.pid}) will not end.`, { code: "STOP_FAILED" });
    }
  }
  removeRecord(home, key);
}
