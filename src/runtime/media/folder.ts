// Who may enter the folder of a local store.
import { chmod, lstat, mkdir, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import { ancestorsOf } from "../../system/files.js";
import { DEFAULT_ROOT } from "./config.js";

const SETGID = 0o2000;
/** Sticky, and writable by all, as /tmp is. */
const PUBLIC = 0o1002;

export interface Modes {
  folder: number;
  file: number;
}

const PRIVATE: Modes = { folder: 0o700, file: 0o600 };
const SHARED_WITH_GROUP: Modes = { folder: 0o2770, file: 0o640 };

/** Creates the store's folder, and gives the modes for what goes in it. A setgid root is one that a group shares. */
export async function prepareFolder(root: string, folder: string): Promise<Modes> {
  await checkOwners(folder);
  await mkdir(root, { recursive: true, mode: PRIVATE.folder });
  const { mode, uid } = await stat(root);
  const modes = mode & SETGID ? SHARED_WITH_GROUP : PRIVATE;
  // Python's runtime creates it readable by all.
  if (root === DEFAULT_ROOT && modes === PRIVATE && mode & 0o077 && uid === process.getuid?.()) {
    await chmod(root, PRIVATE.folder);
  }
  if (await mkdir(folder, { recursive: true, mode: modes.folder })) {
    await chmod(folder, modes.folder);
  }
  // Another user may have been quicker to create it.
  await checkOwners(folder);
  return modes;
}

/** Refuses a path through something that another user has put into a public folder, since they could swap its files. */
export async function checkOwners(folder: string): Promise<void> {
  const trusted = [0, process.getuid?.()];
  for (const path of ancestorsOf(folder)) {
    const entry = await lstat(path).catch(() => undefined);
    if (entry && !trusted.includes(entry.uid) && ((await stat(dirname(path))).mode & PUBLIC) === PUBLIC) {
      throw new MeshError(`Media cannot be kept in ${path}, which belongs to another user.`, {
        code: "INVALID_CONFIG",
        hint: "Set MCP_MESH_MEDIA_STORAGE_PATH to a folder of your own.",
      });
    }
  }
}
