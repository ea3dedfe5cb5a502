import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { ancestorsOf } from "../system/files.js";
import { isFile } from "../typescript/files.js";
import { packageOf, readManifest } from "../typescript/packages.js";

/** The .env that an agent's file gets, if any, and every place that was tried for it. */
export function findProjectEnv(entry: string): { path: string | undefined; tried: string[] } {
  const places = projectFolders(entry).map((folder) => join(folder, ".env"));
  const path = places.find(isFile);
  return { path, tried: path ? places.slice(0, places.indexOf(path) + 1) : places };
}

/** From the file's folder up to the root of its package, or of the workspace that holds it. */
export function projectFolders(entry: string): string[] {
  const own = dirname(entry);
  const above = ancestorsOf(own);
  const root =
    above.find(isWorkspaceRoot) ?? packageOf(entry)?.folder ?? (basename(own) === "src" ? dirname(own) : own);
  return above.slice(0, above.indexOf(root) + 1);
}

function isWorkspaceRoot(folder: string): boolean {
  return "workspaces" in (readManifest(folder) ?? {}) || existsSync(join(folder, "pnpm-workspace.yaml"));
}
