import { closeSync, existsSync, fstatSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Home } from "../system/home.js";
import { sleep } from "../system/waiting.js";
import { LineSplitter } from "./lines.js";
import { logPath } from "./log-file.js";

export interface LogLine {
  /** Empty if the line has no stamp. */
  time: string;
  text: string;
}

export interface LogQuery {
  /** 0 for all. */
  tail: number;
  since?: number;
  until?: number;
  /** While this is not aborted, wait for more. */
  follow?: AbortSignal;
}

const POLL_MS = 100;
/** Longer than any line that a supervisor writes. */
const MAX_LINE_LENGTH = 1024 * 1024;
const CHUNK_BYTES = 64 * 1024;

export function listLogs(home: Home): { name: string; bytes: number; modified: string }[] {
  const files = existsSync(home.logs) ? readdirSync(home.logs).sort() : [];
  return files
    .filter((file) => /(?<!\.\d)\.log$/.test(file))
    .map((file) => {
      const { size, mtime } = statSync(join(home.logs, file));
      return { name: file.slice(0, -4), bytes: size, modified: mtime.toISOString() };
    });
}

/** The path of a log, which may also be named by its agent's id. */
export function findLog(home: Home, name: string, generation = 0): string {
  const known = listLogs(home).map((log) => log.name);
  const key = [name, name.replace(/-[\da-f]{8}$/, "")].find((each) => known.includes(each));
  if (key !== undefined && existsSync(logPath(home, key, generation))) {
    return logPath(home, key, generation);
  }
  throw new MeshError(key ? `${key} has no log from ${generation} restarts ago.` : `There is no log for "${name}".`, {
    code: "NOT_FOUND",
    hint: (key ? undefined : didYouMean(name, known)) ?? "`meshctl logs --list` shows the logs that there are.",
  });
}

export async function readLog(path: string, query: LogQuery, emit: (line: LogLine) => void): Promise<void> {
  const { tail, since = 0, until = Number.POSITIVE_INFINITY, follow } = query;
  let backlog: LogLine[] | undefined = tail > 0 ? [] : undefined;
  const splitter = new LineSplitter((raw) => {
    const [, time = "", text = raw] = /^\[(\d{4}-[^\]]+)\] (.*)$/s.exec(raw) ?? [];
    const moment = Date.parse(time);
    if (moment < since || moment > until) {
      return;
    }
    if (!backlog) {
      emit({ time, text });
    } else if (backlog.push({ time, text }) > 2 * tail) {
      backlog = backlog.slice(-tail);
    }
  }, MAX_LINE_LENGTH);
  let descriptor = openSync(path, "r");
  const readToEnd = (): void => {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let size = readSync(descriptor, chunk); size > 0; size = readSync(descriptor, chunk)) {
      splitter.write(chunk.subarray(0, size));
    }
  };

  try {
    readToEnd();
    for (const line of backlog?.slice(-tail) ?? []) {
      emit(line);
    }
    backlog = undefined;
    while (follow && !follow.aborted) {
      await sleep(POLL_MS, follow);
      const current = statSync(path, { throwIfNoEntry: false });
      // The old file is read to its end after the check, so that no line falls between the two.
      readToEnd();
      if (!current || current.ino === fstatSync(descriptor).ino) {
        continue;
      }
      const next = openSync(path, "r");
      closeSync(descriptor);
      descriptor = next;
    }
    splitter.flush();
  } finally {
    closeSync(descriptor);
  }
}
