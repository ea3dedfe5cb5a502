import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isLoopback, portOf } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { isObject, type JsonObject, tryParseJson } from "../protocol/json.js";
import { didYouMean } from "../protocol/suggest.js";
import { readIfPresent, replaceFile } from "../system/files.js";
import type { Home } from "../system/home.js";
import { isRunning, type ProcessId } from "../system/processes.js";
import { removePrivateAgentFolder } from "./private-folder.js";

export const REGISTRY_NAME = "registry";
export const DASHBOARD_NAME = "meshctl-ui";

const FORMAT = 1;

/** What `start` leaves in pids/ about an agent or a registry, for the commands that come later. */
export interface RunRecord {
  /** Names its files: the name, with the registry's port added if another mesh runs the same name. */
  key: string;
  name: string;
  registryUrl: string;
  /** The leaders of its process groups, one for each replica. */
  processes: ProcessId[];
  /** `waiting` is an agent that is down until its next change in watch mode, or until it is tried again. */
  state: "starting" | "running" | "waiting" | "failed";
  reason?: string;
  file?: string;
  supervisor?: { process: ProcessId; port: number; token: string };
  /** A registry that was asked for by itself, and so outlives its agents. */
  pinned?: boolean;
  /** When it was last asked for by itself, in epoch milliseconds. */
  pinnedAt?: number;
  /** Its certificate is from the CA in this home. */
  localCa?: boolean;

  /** A dashboard's address, with its token. */
  dashboardUrl?: string;
  /** The ports that its replicas keep for debuggers. */
  inspectPorts?: number[];
  /** The folder of private-folder.ts. */
  keyFolder?: string;
  /** The stack file that lists it. */
  stack?: string;
  /** Those of its processes that are a canary's, while it has one. */
  canaryPids?: number[];
  /** Why its latest canary ended, if that was aborted. */
  canaryAborted?: string;
}

export function readRecords(home: Home): RunRecord[] {
  const files = existsSync(home.pids) ? readdirSync(home.pids).sort() : [];
  return files.flatMap((file) => (file.endsWith(".json") ? (readRecord(home, file.slice(0, -5)) ?? []) : []));
}

export function readRecord(home: Home, key: string): RunRecord | undefined {
  const record = tryParseJson(readIfPresent(join(home.pids, `${key}.json`)) ?? "");
  return isSound(record) ? { ...record, key } : undefined;
}

/** By hand, because loading zod would double the time of a short command. */
function isSound(record: unknown): record is RunRecord {
  if (!isObject(record) || record.format !== FORMAT) {
    return false;
  }
  const { name, state, registryUrl, processes, supervisor, reason, file, dashboardUrl, keyFolder } = record;
  const isProcess = (id: unknown): boolean =>
    isObject(id) && Number.isInteger(id.pid) && typeof id.started === "string";
  const isSupervisor = ({ process, port, token }: JsonObject): boolean =>
    isProcess(process) && Number.isInteger(port) && typeof token === "string";
  const optional = [reason, file, dashboardUrl, keyFolder, record.stack, record.canaryAborted].filter(
    (text) => text !== undefined,
  );
  return (
    [name, state, registryUrl, ...optional].every((text) => typeof text === "string") &&
    URL.canParse(String(registryUrl)) &&
    Array.isArray(processes) &&
    processes.every(isProcess) &&
    Array.isArray(record.inspectPorts ?? []) &&
    Array.isArray(record.canaryPids ?? []) &&
    (supervisor === undefined || (isObject(supervisor) && isSupervisor(supervisor)))
  );
}

export function writeRecord(home: Home, record: RunRecord): void {
  replaceFile(join(home.pids, `${record.key}.json`), JSON.stringify({ format: FORMAT, ...record }));
  // For scripts, as MCP Mesh has it.
  replaceFile(join(home.pids, `${record.key}.pid`), record.processes.map(({ pid }) => `${pid}\n`).join(""));
}

export function removeRecord(home: Home, key: string): void {
  removePrivateAgentFolder(readRecord(home, key)?.keyFolder);
  for (const extension of ["json", "pid", "html", "imports", "imports2"]) {
    rmSync(join(home.pids, `${key}.${extension}`), { force: true });
  }
}

export type Supervised = RunRecord & Required<Pick<RunRecord, "supervisor">>;

export function isSupervised(record: RunRecord): record is Supervised {
  return record.supervisor !== undefined && isRunning(record.supervisor.process);
}

export function isLive(record: RunRecord): boolean {
  return isSupervised(record) || record.processes.some(isRunning);
}

/** An agent that runs on after its supervisor has died. */
export function isOrphan(record: RunRecord): boolean {
  return isAgent(record) && !isSupervised(record) && isLive(record);
}

export const isRegistry = (record: RunRecord): boolean => record.name === REGISTRY_NAME;
export const isDashboard = (record: RunRecord): boolean => record.name === DASHBOARD_NAME;
export const isAgent = (record: RunRecord): boolean => !isRegistry(record) && !isDashboard(record);

/** Whether two URLs name one registry, however they spell loopback. */
export function sameRegistry(a: string, b: string): boolean {
  const [first, second] = [a, b].map((text) => {
    const url = new URL(text);
    return `${isLoopback(url.hostname) ? "localhost" : url.hostname}:${portOf(url)}`;
  });
  return first === second;
}

/** The key for a name in a mesh, and the record that is there already. */
export function findKey(home: Home, name: string, registryUrl: string): { key: string; existing?: RunRecord } {
  const records = readRecords(home).filter((record) => record.name === name);
  const existing = records.find((record) => sameRegistry(record.registryUrl, registryUrl));
  if (existing) {
    return { key: existing.key, existing };
  }
  const url = new URL(registryUrl);
  const keys = [name, `${name}@${portOf(url)}`, `${name}@${url.hostname}-${portOf(url)}`];
  return { key: keys.find((key) => !records.some((record) => record.key === key && isLive(record))) ?? name };
}

/** The records that these names or agent ids mean, or all if none is given. `registryUrl` limits them to one mesh. */
export function selectRecords(home: Home, names: readonly string[], registryUrl: string | undefined): RunRecord[] {
  const records = readRecords(home).filter((record) => !registryUrl || sameRegistry(record.registryUrl, registryUrl));
  if (names.length === 0) {
    return records;
  }
  const selected = names.map((name) => {
    const record =
      records.find(({ key }) => key === name) ??
      records.find((each) => [name, name.replace(/-[\da-f]{8}$/, "")].includes(each.name));
    if (record) {
      return record;
    }
    const known = records.map(({ key }) => key);
    throw new MeshError(`No agent named "${name}" was started here.`, {
      code: "NOT_FOUND",
      hint: didYouMean(name, known) ?? (known.length > 0 ? `Running: ${known.join(", ")}.` : undefined),
    });
  });
  return [...new Set(selected)];
}

export interface ProcessSummary {
  name: string;
  status: RunRecord["state"] | "dead";
  pids: number[];
  file?: string;
  /** Why it, or one of its replicas, is down. */
  reason?: string;
  /** Its supervisor has died. */
  unsupervised?: true;
}

/** What was started here for one mesh. */
export function describeProcesses(home: Home, registryUrl: string): ProcessSummary[] {
  return selectRecords(home, [], registryUrl).map((record) => ({
    name: record.name,
    status: record.state === "failed" || isLive(record) ? record.state : "dead",
    pids: record.processes.filter(isRunning).map(({ pid }) => pid),
    file: record.file,
    reason: record.reason,
    ...(isOrphan(record) && { unsupervised: true, reason: describeOrphan(record) }),
  }));
}

function describeOrphan({ name, canaryPids }: RunRecord): string {
  const remedy = `\`meshctl restart ${name}\` takes it over${canaryPids ? ", and ends its canary" : ""}.`;
  return `its supervisor has died, so nothing restarts it or keeps its log. ${remedy}`;
}
