import { existsSync, lstatSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";

// A running agent has a folder for its secrets: its plan, which holds its variables, and the key of a foreign agent.

const SHARED_MEMORY = "/dev/shm";
const PREFIX = "meshctl-keys-";

/** In shared memory where the system has it, so that the secrets never reach a disk. */
export function makePrivateAgentFolder(): string {
  return mkdtempSync(join(existsSync(SHARED_MEMORY) ? SHARED_MEMORY : tmpdir(), PREFIX));
}

/** After a reboot, another user may have made a folder of the same name. */
export function isOwnFolder(folder: string | undefined): folder is string {
  const stats = folder && basename(folder).startsWith(PREFIX) && lstatSync(folder, { throwIfNoEntry: false });
  return !!stats && stats.isDirectory() && stats.uid === process.getuid?.();
}

export function removePrivateAgentFolder(folder: string | undefined): void {
  if (isOwnFolder(folder)) {
    rmSync(folder, { recursive: true, force: true });
  }
}
