import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, MeshError, messageOf } from "../protocol/errors.js";

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  EEXIST: "a file is in the way",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
};

export function fileError(action: string, path: string, cause: unknown): MeshError {
  const reason = REASONS[String(codeOf(cause))] ?? messageOf(cause);
  return new MeshError(`Cannot ${action} ${path}: ${reason}.`, { code: "FILE_ERROR", cause });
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
  const draft = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, content, { mode });
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw fileError("write", path, error);
  }
}

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw fileError("read", path, error);
  }
}

export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw fileError("read", path, error);
  }
}

/** The first `relative` that exists in this folder or one above it. */
export function findAbove(folder: string, relative: string): string | undefined {
  if (existsSync(join(folder, relative))) return join(folder, relative);
  return dirname(folder) === folder ? undefined : findAbove(dirname(folder), relative);
}
