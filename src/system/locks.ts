import { rmSync, statSync, utimesSync } from "node:fs";
import { hostname } from "node:os";
import { dirname } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import lockfile from "proper-lockfile";
import { codeOf, MeshError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { fileError, makePrivateFolder, readIfPresent, replaceFile } from "./files.js";
import { identify, isRunning } from "./processes.js";

const LOCK_ATTEMPTS = 600;
const TOUCH_MS = 2000;
const FOREIGN_STALE_MS = 10_000;

/** Runs `work` while no other process does so for the same path. Meant for short stretches. */
export async function withLock<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  makePrivateFolder(dirname(path));
  const release = await acquire(path);
  try {
    return await work();
  } finally {
    await release().catch(() => {});
  }
}

/** The library's own retries would also wait out an error that cannot pass, such as a read-only disk. */
async function acquire(path: string): Promise<() => Promise<void>> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await lockfile.lock(path, { realpath: false, stale: 5000, onCompromised: () => {} });
    } catch (error) {
      if (codeOf(error) !== "ELOCKED") {
        throw fileError("lock", path, error);
      }
      if (attempt === LOCK_ATTEMPTS) {
        throw new MeshError(`Another process keeps ${path} locked.`, { code: "LOCKED", cause: error });
      }
      await delay(Math.min(100, 10 * 1.2 ** attempt));
    }
  }
}

/**
 * Claims a file for this process until the returned function is called or the process dies. A dead owner on this host
 * is seen at once; one on another host or in another container, when it has stopped touching its claim.
 */
export async function claimFile(path: string, hint: string): Promise<() => void> {
  const claim = `${path}.owner`;
  await withLock(claim, () => {
    const owner = tryParseJson(readIfPresent(claim) ?? "");
    if (isObject(owner)) {
      const alive =
        owner.host === hostname()
          ? isRunning({ pid: Number(owner.pid), started: String(owner.started) })
          : Date.now() - statSync(claim).mtimeMs < FOREIGN_STALE_MS;
      const message = `${path} is in use by process ${owner.pid} on ${owner.host}.`;
      if (alive) {
        throw new MeshError(message, { code: "LOCKED", hint });
      }
    }
    replaceFile(claim, JSON.stringify({ format: 1, host: hostname(), ...identify(process.pid) }));
  });

  const timer = setInterval(() => {
    try {
      utimesSync(claim, new Date(), new Date());
    } catch {
      // Someone removed the folder; the next write to the claimed file will say so.
    }
  }, TOUCH_MS).unref();
  return () => {
    clearInterval(timer);
    rmSync(claim, { force: true });
  };
}
