import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { pollUntil } from "./waiting.js";

/** A pid with its start time, which tells the process from a later one that got the same pid. */
export interface ProcessId {
  pid: number;
  started: string;
}

interface ProcessInfo extends ProcessId {
  group: number;
  zombie: boolean;
}

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const KILL_WAIT_MS = 5000;

export function identify(pid: number): ProcessId {
  return { pid, started: inspect(pid)?.started ?? "" };
}

export function isRunning({ pid, started }: ProcessId): boolean {
  const info = inspect(pid);
  return info !== undefined && !info.zombie && info.started === started;
}

/** Signals a process, unless it is gone or its pid has passed to another. */
export function signalProcess(id: ProcessId, signal: NodeJS.Signals): void {
  if (id.pid > 1 && isRunning(id)) {
    send(id.pid, signal);
  }
}

/**
 * Ends the process group that `leader` leads or led: politely, then by force after `graceMs`.
 * Resolves to whether the group is empty.
 */
export async function endGroup(leader: ProcessId, graceMs: number): Promise<boolean> {
  const empty = (): boolean => isGroupEmpty(leader);
  if (graceMs > 0 && !empty()) {
    send(-leader.pid, "SIGTERM");
    // A stopped process acts on no signal but this one and SIGKILL.
    send(-leader.pid, "SIGCONT");
    await pollUntil(empty, graceMs);
  }
  if (empty()) {
    return true;
  }
  send(-leader.pid, "SIGKILL");
  return pollUntil(empty, KILL_WAIT_MS);
}

function isGroupEmpty(leader: ProcessId): boolean {
  if (leader.pid <= 1) {
    return true;
  }
  const holder = inspect(leader.pid);
  // The kernel does not reuse a pid while a group bears it, so a new holder means that ours is gone.
  if (holder && holder.started !== leader.started) {
    return true;
  }
  if (holder && !holder.zombie) {
    return false;
  }
  // After a reboot, a group of that number with no leader is somebody else's.
  if (!leader.started.startsWith(bootId()) || !send(-leader.pid, 0)) {
    return true;
  }
  return !everyProcess().some(({ group, zombie }) => group === leader.pid && !zombie);
}

function send(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

const hasProc = process.platform === "linux";

export function bootId(): string {
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8").slice(0, 8);
  } catch {
    return "";
  }
}

function inspect(pid: number): ProcessInfo | undefined {
  if (!Number.isInteger(pid) || pid < 1) {
    return undefined;
  }
  if (!hasProc) {
    return fromPs(["-p", String(pid)])[0];
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    // The command name may hold spaces and brackets, so fields are counted from its end.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    // A leader shows as a zombie while its other threads, which hold its sockets, are still ending.
    const zombie = fields[0] === "Z" && Number(fields[17]) <= 1;
    return { pid, zombie, group: Number(fields[2]), started: `${bootId()}:${fields[19]}` };
  } catch {
    return undefined;
  }
}

function everyProcess(): ProcessInfo[] {
  return hasProc ? readdirSync("/proc").flatMap((name) => inspect(Number(name)) ?? []) : fromPs(["-A"]);
}

function fromPs(selection: string[]): ProcessInfo[] {
  try {
    const env = { PATH: process.env.PATH, LC_ALL: "C", TZ: "UTC" };
    const table = execFileSync("ps", [...selection, "-o", "pid=,pgid=,stat=,lstart="], { encoding: "utf8", env });
    return table
      .trim()
      .split("\n")
      .map((line) => {
        const [pid, group, state = "", ...started] = line.trim().split(/\s+/);
        return { pid: Number(pid), group: Number(group), zombie: state.startsWith("Z"), started: started.join(" ") };
      });
  } catch {
    return [];
  }
}
