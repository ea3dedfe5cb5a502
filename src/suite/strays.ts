import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { identify, isRunning, type ProcessId, signalProcess } from "../system/processes.js";
import { pollUntil } from "../system/waiting.js";
import type { Leak } from "./results.js";

/**
 * A test's processes inherit its mark twice: as the name of a variable, and as the name of an open file under this
 * number. Leaving the process group or the session sheds neither, and few programs drop both.
 */
export const MARK_FD = 19;

const GRACE_MS = 1000;
/** A process may start another while it is being ended. */
const ROUNDS = 10;

interface SeenProcess extends Leak {
  parent: number;
  marked: boolean;
}

/** Ends every process that bears the mark or descends from one that does, and returns those that it found at first. */
export async function endStrays(mark: string): Promise<Leak[]> {
  const first = findStrays(mark);
  for (let round = 0, strays = first; strays.length > 0 && round < ROUNDS; round++) {
    for (const stray of strays) {
      signalProcess(stray, round === 0 ? "SIGTERM" : "SIGKILL");
    }
    await pollUntil(() => !strays.some(isRunning), GRACE_MS);
    // One that was known only by its parent has lost that by now.
    strays = [...strays.filter(isRunning), ...findStrays(mark)];
  }
  return first.map(({ pid, command }) => ({ pid, command }));
}

function findStrays(mark: string): (Leak & ProcessId)[] {
  const all = (process.platform === "linux" ? fromProc(mark) : fromPs(mark)).filter(({ pid }) => pid !== process.pid);
  const found = new Set(all.filter(({ marked }) => marked));
  for (const { pid } of found) {
    for (const child of all) {
      if (child.parent === pid) {
        found.add(child);
      }
    }
  }
  return [...found].map((stray) => ({ ...stray, ...identify(stray.pid) })).filter(isRunning);
}

function fromProc(mark: string): SeenProcess[] {
  const attempt = (read: () => string): string => {
    try {
      return read();
    } catch {
      // It has ended, or is another user's.
      return "";
    }
  };
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => {
      const read = (file: string): string => attempt(() => readFileSync(`/proc/${pid}/${file}`, "utf8"));
      return {
        pid: Number(pid),
        parent: Number(/^PPid:\s*(\d+)/m.exec(read("status"))?.[1]),
        command: read("cmdline").replaceAll("\0", " ").trim(),
        marked:
          read("environ").split("\0").includes(`${mark}=1`) ||
          attempt(() => readlinkSync(`/proc/${pid}/fd/${MARK_FD}`)).endsWith(`/${mark} (deleted)`),
      };
    });
}

function fromPs(mark: string): SeenProcess[] {
  const options = { encoding: "utf8", env: { PATH: "/usr/bin:/bin" }, maxBuffer: 2 ** 28 } as const;
  const table = execFileSync("ps", ["-AEww", "-o", "pid=,ppid=,command="], options);
  return table.split("\n").map((line) => {
    // The rest of the line is the environment, which is not for reports.
    const [pid, parent, command = ""] = line.trim().split(/\s+/);
    return { pid: Number(pid), parent: Number(parent), command, marked: line.includes(` ${mark}=1`) };
  });
}
