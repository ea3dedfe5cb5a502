import {
  accessSync,
  chmodSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, MeshError, messageOf } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  EEXIST: "a file is in the way",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EFBIG: "it would be larger than the system allows",
  EDQUOT: "the disk quota is used up",
};

const ACTIONS: Record<string, string> = { unlink: "remove", rmdir: "remove", mkdir: "create", mkdtemp: "create" };

export function fileError(action: string, path: string, cause: unknown): MeshError {
  const reason = REASONS[String(codeOf(cause))] ?? messageOf(cause);
  return new MeshError(`Cannot ${action} ${path}: ${reason}.`, { code: "FILE_ERROR", cause });
}

/** Puts an error of the file system that nothing has caught into the same words. Any other stays as it is. */
export function asFileError(error: unknown): unknown {
  const { code = "", path, syscall = "" } = error instanceof Error ? (error as NodeJS.ErrnoException) : {};
  if (!path || !Object.hasOwn(REASONS, code) || syscall.startsWith("spawn")) {
    return error;
  }
  return fileError(ACTIONS[syscall] ?? "use", path, error);
}

/** Creates a folder that only its owner can enter. */
export function makePrivateFolder(path: string): void {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw fileError("create", path, error);
  }
}

/** Replaces a small file so that a reader sees the old content or the new, never a part. */
export function replaceFile(path: string, content: string, mode = 0o600): void {
  makePrivateFolder(dirname(path));
  try {
    swapIn(path, (draft) => writeFileSync(draft, content, { mode }));
  } catch (error) {
    throw fileError("write", path, error);
  }
}

/** The same for what a power cut must not take back, such as a key or a revocation. */
export function replaceFileDurably(path: string, content: string, mode = 0o600): void {
  makePrivateFolder(dirname(path));
  try {
    swapIn(path, (draft) => writeFileSync(draft, content, { mode, flush: true }));
    // The rename is durable only once its folder is.
    const folder = openSync(dirname(path), "r");
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  } catch (error) {
    throw fileError("write", path, error);
  }
}

/** The same for a file in a user's project, so that a full disk costs them nothing. Its mode and links to it stay. */
export function saveFile(path: string, content: string | Buffer): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    const old = statSync(path, { throwIfNoEntry: false });
    // Renaming over a device, such as /dev/null, would replace the device.
    if (old && !old.isFile()) {
      return void writeFileSync(path, content);
    }
    if (old) {
      accessSync(path, constants.W_OK);
    }
    swapIn(old ? realpathSync(path) : path, (draft) => {
      writeFileSync(draft, content, { mode: old?.mode });
      if (old) {
        chmodSync(draft, old.mode);
      }
    });
  } catch (error) {
    throw fileError("write", path, error);
  }
}

function swapIn(path: string, write: (draft: string) => void): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    write(draft);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** When a file was last written, or 0 if it is missing. */
export function modifiedAt(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

export function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") {
      return undefined;
    }
    throw fileError("read", path, error);
  }
}

/** In parts, because a pipe or a device does not tell its size, and may have no end. */
export function readBytes(path: string, maxBytes: number = LIMITS.fileBytes): Buffer {
  const parts: Buffer[] = [];
  const part = Buffer.allocUnsafe(64 * 1024);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    for (let size = 0; size <= maxBytes; ) {
      const length = readSync(descriptor, part);
      if (length === 0) {
        return Buffer.concat(parts);
      }
      parts.push(Buffer.from(part.subarray(0, length)));
      size += length;
    }
  } catch (error) {
    throw fileError("read", path, error);
  } finally {
    if (descriptor !== undefined) {
      closeSync(descriptor);
    }
  }
  throw tooLarge(path, maxBytes);
}

export function tooLarge(source: string, maxBytes: number): MeshError {
  return new MeshError(`${source} is over the limit of ${maxBytes} bytes.`, { code: "INVALID_INPUT" });
}

/** The first `relative` that exists in this folder or one above it. */
export function findAbove(folder: string, relative: string): string | undefined {
  if (existsSync(join(folder, relative))) {
    return join(folder, relative);
  }
  return dirname(folder) === folder ? undefined : findAbove(dirname(folder), relative);
}

/** The folder and those above it, the nearest first. */
export function ancestorsOf(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...ancestorsOf(parent)];
}

/** With every link followed, or as it is if there is no such file. */
export function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}
