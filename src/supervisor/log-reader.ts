import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Home } from "../system/home.js";
import { sleep } from "../system/waiting.js";
import { LogCursor, type LogEntry, type LogSource } from "./log-cursor.js";
import { logPath } from "./log-file.js";

export interface LogQuery {
  /** 0 for all. */
  tail: number;
  since?: number;
  until?: number;
  /** Keeps only the lines that pass. The tail is taken of those. */
  filter?(entry: LogEntry): boolean;
  /** While this is not aborted, wait for more. */
  follow?: AbortSignal;
}

/** Reading waits for a promise that this returns. */
type Emit = (entry: LogEntry) => unknown;

const POLL_MS = 100;

const WHICH_LOGS = "`meshctl logs --list` shows the logs. That of an app with no `name` goes by its file.";

export function listLogs(home: Home): { name: string; bytes: number; modified: string }[] {
  const files = existsSync(home.logs) ? readdirSync(home.logs).sort() : [];
  return files
    .filter((file) => /(?<!\.\d)\.log$/.test(file))
    .flatMap((file) => {
      // A log that is being rotated is gone for a moment.
      const stats = statSync(join(home.logs, file), { throwIfNoEntry: false });
      return stats ? [{ name: file.slice(0, -4), bytes: stats.size, modified: stats.mtime.toISOString() }] : [];
    });
}

/** A log, which may also be named by its agent's id. */
export function findLog(home: Home, name: string, generation = 0): LogSource {
  const known = listLogs(home).map((log) => log.name);
  const key = [name, name.replace(/-[\da-f]{8}$/, "")].find((each) => known.includes(each));
  if (key !== undefined && existsSync(logPath(home, key, generation))) {
    return { name: key, path: logPath(home, key, generation) };
  }
  throw new MeshError(key ? `${key} has no log from ${generation} restarts ago.` : `There is no log for "${name}".`, {
    code: "NOT_FOUND",
    hint: (key ? undefined : didYouMean(name.replace(/\.\w+$/, ""), known)) ?? WHICH_LOGS,
  });
}

/** Every log that has this generation. */
export function allLogs(home: Home, generation = 0): LogSource[] {
  const sources = listLogs(home).map(({ name }) => ({ name, path: logPath(home, name, generation) }));
  return sources.filter(({ path }) => existsSync(path));
}

export function readLog(path: string, query: LogQuery, emit: Emit): Promise<void> {
  return readLogs(() => [{ name: "", path }], query, emit);
}

/** Reads logs as one, in the order of time. While it follows, it asks `sources` again for logs that have begun. */
export async function readLogs(sources: () => LogSource[], query: LogQuery, emit: Emit): Promise<void> {
  const { tail, since = 0, until = Number.POSITIVE_INFINITY, filter, follow } = query;
  const cursors = new Map<string, LogCursor>();

  function* unread(): Generator<LogEntry> {
    for (const source of sources()) {
      if (!cursors.has(source.path)) {
        cursors.set(source.path, new LogCursor(source, follow !== undefined));
      }
    }
    for (const entry of merge([...cursors.values()])) {
      const isInRange = entry.moment === 0 || (entry.moment >= since && entry.moment <= until);
      if (isInRange && (!filter || filter(entry))) {
        yield entry;
      }
    }
  }
  const emitAll = async (entries: Iterable<LogEntry>): Promise<void> => {
    for (const entry of entries) {
      await emit(entry);
    }
  };

  try {
    await emitAll(tail > 0 ? lastOf(unread(), tail) : unread());
    while (follow && !follow.aborted) {
      await sleep(POLL_MS, follow);
      await emitAll(unread());
    }
  } finally {
    for (const cursor of cursors.values()) {
      cursor.close();
    }
  }
}

/** Each log keeps its own order, even where its times go back. */
function* merge(cursors: LogCursor[]): Generator<LogEntry> {
  const heads = cursors.flatMap((cursor) => {
    const entry = cursor.read();
    return entry ? [{ cursor, entry }] : [];
  });
  while (heads.length > 0) {
    const earliest = heads.reduce((best, head) => (head.entry.moment < best.entry.moment ? head : best));
    yield earliest.entry;
    const next = earliest.cursor.read();
    if (next) {
      earliest.entry = next;
    } else {
      heads.splice(heads.indexOf(earliest), 1);
    }
  }
}

function lastOf(entries: Iterable<LogEntry>, count: number): LogEntry[] {
  let kept: LogEntry[] = [];
  for (const entry of entries) {
    if (kept.push(entry) > 2 * count) {
      kept = kept.slice(-count);
    }
  }
  return kept.slice(-count);
}
