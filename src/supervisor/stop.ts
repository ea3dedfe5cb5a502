import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import type { Home } from "../system/home.js";
import { endGroup, isRunning, signalProcess } from "../system/processes.js";
import { pollUntil } from "../system/waiting.js";
import { instruct } from "./control.js";
import { findRegistry, releaseRegistry, stopRegistry } from "./local-registry.js";
import { isAgent, isLive, isRegistry, type RunRecord, readRecord, readRecords, removeRecord } from "./records.js";

export interface StopOptions {
  graceMs: number;
  keepRegistry: boolean;
  connect(registryUrl: string): Promise<RegistryClient>;
}

/** Beyond the grace, time for a forced end and for the supervisor to say so. */
const ANSWER_MS = 5000;

/** Stops these agents and registries, and a registry whose last agent was among them. Resolves to the names stopped. */
export async function stopRecords(home: Home, records: RunRecord[], options: StopOptions): Promise<string[]> {
  const agents = records.filter((record) => !isRegistry(record));
  const stopped = records.filter(isLive).sort((a, b) => Number(isRegistry(a)) - Number(isRegistry(b)));
  await Promise.all(agents.map((record) => stopAgent(home, record, options.graceMs)));
  await awaitIdleSupervisors(home, agents);
  for (const { key } of records.filter(isRegistry)) {
    await stopRegistry(home, key, options.graceMs);
  }

  const names = stopped.map(({ name }) => name);
  for (const url of options.keepRegistry ? [] : new Set(agents.filter(isAgent).map(({ registryUrl }) => registryUrl))) {
    if (findRegistry(home, url) && (await releaseRegistry(home, await options.connect(url)))) {
      names.push("registry");
    }
  }
  return names;
}

async function stopAgent(home: Home, record: RunRecord, graceMs: number): Promise<void> {
  const { key, supervisor } = record;
  if (supervisor && isRunning(supervisor.process)) {
    signalProcess(supervisor.process, "SIGCONT");
    // A supervisor that does not answer is killed, or it would start the agent again.
    await instruct(supervisor, { action: "stop", key, graceMs }, graceMs + ANSWER_MS).catch(async (error) => {
      if (error instanceof MeshError || (await pollUntil(() => !readRecord(home, key), 500))) {
        return;
      }
      signalProcess(supervisor.process, "SIGKILL");
    });
  }
  const leaders = [...record.processes, ...(readRecord(home, key)?.processes ?? [])];
  const ended = await Promise.all(leaders.map((leader) => endGroup(leader, graceMs)));
  if (ended.includes(false)) {
    throw new MeshError(`A process of ${record.name} will not end.`, { code: "STOP_FAILED" });
  }
  removeRecord(home, key);
}

async function awaitIdleSupervisors(home: Home, stopped: RunRecord[]): Promise<void> {
  const busy = new Set(readRecords(home).map(({ supervisor }) => supervisor?.process.pid));
  const idle = stopped.flatMap(({ supervisor }) =>
    supervisor && !busy.has(supervisor.process.pid) ? supervisor.process : [],
  );
  await pollUntil(() => !idle.some(isRunning), ANSWER_MS);
}

/** Deletes the logs, the cache and the registry's data. Certificates, settings and set-aside files stay. */
export function cleanHome(home: Home): void {
  const running = readRecords(home).filter(isLive);
  if (running.length > 0) {
    throw new MeshError(
      `Nothing was deleted, because ${running.map(({ key }) => key).join(", ")} still runs from ${home.root}.`,
      {
        code: "STILL_RUNNING",
      },
    );
  }
  for (const folder of [home.logs, home.pids, home.cache]) {
    rmSync(folder, { recursive: true, force: true });
  }
  for (const file of existsSync(home.root) ? readdirSync(home.root) : []) {
    if (/^registry(-\d+)?\.json$/.test(file)) {
      rmSync(join(home.root, file));
    }
  }
}
