import { type Dirent, readdirSync } from "node:fs";
import { relative, sep } from "node:path";
import { codeOf } from "../../protocol/errors.js";
import { fileError } from "../../system/files.js";

/** A folder counts as inside itself. */
export function isInside(folder: string, path: string): boolean {
  return relative(folder, path).split(sep)[0] !== "..";
}

/** The relative path, which is `.` for the folder itself. */
export function pathFrom(folder: string, path: string): string {
  return relative(folder, path) || ".";
}

/** The paths that are not inside another of them, sorted. */
export function outermost(paths: string[]): string[] {
  const distinct = [...new Set(paths)].sort();
  return distinct.filter((path) => !distinct.some((other) => other !== path && isInside(other, path)));
}

/** For messages. */
export function shown(path: string): string {
  return pathFrom(process.cwd(), path);
}

export function listFolder(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    // Such as a database's files, which a container has made its own.
    if (codeOf(error) === "EACCES") {
      return [];
    }
    throw fileError("read", folder, error);
  }
}
