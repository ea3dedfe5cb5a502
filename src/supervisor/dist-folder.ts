import { buildId } from "meshctl:build";
import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { isSea } from "node:sea";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { fileError, makePrivateFolder } from "../system/files.js";
import { findHome } from "../system/home.js";
import { isPrivate } from "../typescript/cache.js";
import { readShippedFile, shippedPath } from "../typescript/shipped-files.js";

/** An agent that an earlier executable started may still need its files. */
const BUILDS_KEPT = 3;

/** The npm package's dist/. The executable unpacks its copy, for a worker thread or another Node to run. */
export function distFolder(env: Env): string {
  if (!isSea()) {
    return shippedPath("");
  }
  const builds = join(findHome(env).cache, "builds");
  makePrivateFolder(builds);
  if (!isPrivate(builds)) {
    throw new MeshError(`Other users can write to ${builds}, so meshctl runs no code from there.`, {
      code: "FILE_ERROR",
      hint: "Remove that folder, or set MCP_MESH_HOME to one of your own.",
    });
  }
  const folder = join(builds, buildId);
  const names = JSON.parse(Buffer.from(readShippedFile("files.json")).toString()) as string[];
  if (!names.every((name) => isUnpacked(folder, name))) {
    unpack(names, folder);
    removeOldBuilds(builds);
  }
  return join(folder, "dist");
}

function isUnpacked(folder: string, name: string): boolean {
  return statSync(join(folder, "dist", name), { throwIfNoEntry: false })?.size === readShippedFile(name).length;
}

/** File by file, each by a rename, so that several processes can do it at once. */
function unpack(names: string[], folder: string): void {
  try {
    for (const name of names) {
      const path = join(folder, "dist", name);
      const draft = `${path}.${randomUUID()}`;
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(draft, readShippedFile(name));
      renameSync(draft, path);
    }
  } catch (error) {
    throw fileError("write", folder, error);
  }
}

function removeOldBuilds(builds: string): void {
  const folders = readdirSync(builds).map((name) => join(builds, name));
  const newestFirst = folders.sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  for (const folder of newestFirst.slice(BUILDS_KEPT)) {
    rmSync(folder, { recursive: true, force: true });
  }
}
