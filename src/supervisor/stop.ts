import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import type { Home } from "../system/home.js";
import { withLock } from "../system/locks.js";
import { endGroup, isRunning, signalProcess } from "../system/processes.js";
import { pollUntil } from "../system/waiting.js";
import { instruct } from "./control.js";
import { findRegistry, hasUsers, releaseRegistry, stopRegistry } from "./local-registry.js";
import {
  isAgent,
  isLive,
  isRegistry,
  isSupervised,
  type RunRecord,
  readRecord,
  readRecords,
  removeRecord,
} from "./records.js";

export interface StopOptions {
  graceMs: number;
  keepRegistry: boolean;
  /** A registry is stopped even if agents need it. */
  registryAlone?: boolean;
  connect(registryUrl: string): Promise<RegistryClient>;
}

export interface Stopped {
  names: string[];
  /** A registry was left running, because something was started on it meanwhile. */
  keptRegistry: boolean;
}

/** Beyond the grace, time for a forced end and for the supervisor to say so. */
const ANSWER_MS = 5000;

/** Stops these agents and registries, and a registry whose last agent was among them. */
export async function stopRecords(home: Home, records: RunRecord[], options: StopOptions): Promise<Stopped> {
  const agents = records.filter((record) => !isRegistry(record));
  const live = records.filter(isLive);
  const names = live.filter((record) => !isRegistry(record)).map(({ name }) => name);
  await stopAgents(home, agents, options.graceMs);

  let keptRegistry = false;
  for (const record of records.filter(isRegistry)) {
    const isNeeded = (now: RunRecord): boolean =>
      !options.registryAlone && (hasUsers(home, now) || now.pinnedAt !== record.pinnedAt);
    if (!(await stopRegistry(home, record.key, options.graceMs, isNeeded))) {
      keptRegistry = true;
    } else if (live.includes(record)) {
      names.push(record.name);
    }
  }
  for (const url of options.keepRegistry ? [] : new Set(agents.filter(isAgent).map(({ registryUrl }) => registryUrl))) {
    if (findRegistry(home, url) && (await releaseRegistry(home, await options.connect(url)))) {
      names.push("registry");
    }
  }
  return { names, keptRegistry };
}

export async function stopAgents(home: Home, records: RunRecord[], graceMs: number): Promise<void> {
  await Promise.all(records.map((record) => stopAgent(home, record, graceMs)));
  await awaitIdleSupervisors(home, records);
}

async function stopAgent(home: Home, record: RunRecord, graceMs: number): Promise<void> {
  // A `start` may have taken the name as soon as it was free.
  const current = (): RunRecord | undefined => {
    const now = readRecord(home, record.key);
    const isAnotherRun = now?.supervisor !== undefined && now.supervisor.token !== record.supervisor?.token;
    return isAnotherRun ? undefined : now;
  };
  if (isSupervised(record)) {
    signalProcess(record.supervisor.process, "SIGCONT");
    try {
      await instruct(record, "stop", { graceMs }, graceMs + ANSWER_MS);
    } catch (error) {
      // A supervisor that does not answer is killed, or it would start the agent again.
      if (!(error instanceof MeshError) && !(await pollUntil(() => !current(), 500))) {
        signalProcess(record.supervisor.process, "SIGKILL");
      }
    }
  }
  const leaders = [...record.processes, ...(current()?.processes ?? [])];
  const ended = await Promise.all(leaders.map((leader) => endGroup(leader, graceMs)));
  if (ended.includes(false)) {
    throw new MeshError(`A process of ${record.name} will not end.`, { code: "STOP_FAILED" });
  }
  if (current()) {
    await withLock(join(home.pids, "names"), () => current() && removeRecord(home, record.key));
  }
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
