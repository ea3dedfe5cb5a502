import { rmSync, statSync, utimesSync } from "node:fs";
import { hostname } from "node:os";
import { dirname } from "node:path";
import lockfile from "proper-lockfile";
import { codeOf, MeshError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { fileError, makePrivateFolder, readIfPresent, replaceFile } from "./files.js";
import { identify, isRunning } from "./processes.js";

const TOUCH_MS = 2000;
const FOREIGN_STALE_MS = 10_000;

/** Runs `work` while no other process does so for the same path. Meant for short stretches. */
export async function withLock<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  makePrivateFolder(dirname(path));
  let release: () => Promise<void>;
  try {
    const retries = { retries: 600, factor: 1.2, minTimeout: 10, maxTimeout: 100 };
    release = await lockfile.lock(path, { realpath: false, stale: 5000, retries, onCompromised: () => {} });
  } catch (error) {
    if (codeOf(error) !== "ELOCKED") throw fileError("lock", path, error);
    throw new MeshError(`Another process keeps ${path} locked.`, { code: "LOCKED", cause: error });
  }
  try {
    return await work();
  } finally {
    await release().catch(() => {});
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
      if (alive) throw new MeshError(message, { code: "LOCKED", hint });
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
