import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import { LRUCache } from "lru-cache";
import type { PathConditions, PathConditionsMap } from "resolve-pkg-maps";
import { isObject, tryParseJson } from "../protocol/json.js";
import { atMost } from "../system/caches.js";
import { skimTextFile } from "../system/text-file.js";
import { isFile } from "./files.js";

/** The parts of a package.json that decide how files are found and run. */
export interface Manifest {
  name?: string;
  version?: string;
  type?: string;
  main?: string;
  exports?: PathConditions;
  imports?: PathConditionsMap;
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
}

export interface Package {
  folder: string;
  manifest: Manifest;
}

export type Format = "module" | "commonjs";

const scopes = new LRUCache<string, Package | false>(atMost(1000));

/** A package.json that is damaged counts as empty here. Node reports it when it gets there. */
export function readManifest(folder: string): Manifest | undefined {
  const path = join(folder, "package.json");
  if (!isFile(path)) {
    return undefined;
  }
  const manifest = tryParseJson(skimTextFile(path));
  return isObject(manifest) ? manifest : {};
}

/** The package that a file belongs to. */
export function packageOf(path: string): Package | undefined {
  const folder = dirname(path);
  if (folder === path || basename(folder) === "node_modules") {
    return undefined;
  }
  let found = scopes.get(folder);
  if (found === undefined) {
    const manifest = readManifest(folder);
    found = manifest ? { folder, manifest } : (packageOf(folder) ?? false);
    scopes.set(folder, found);
  }
  return found || undefined;
}

/**
 * The format that a file's extension or `"type": "module"` fixes. Any other file may be written in either style, and
 * formats.ts chooses for it.
 */
export function fixedFormat(path: string): Format | undefined {
  if (/\.c[jt]s$/.test(path)) {
    return "commonjs";
  }
  if (/\.m[jt]s$/.test(path) || packageOf(path)?.manifest.type === "module") {
    return "module";
  }
  return undefined;
}

/** `@scope/name` for `@scope/name/part`. Undefined if no package could be called so, as with `@/lib` or `~/lib`. */
export function packageNameIn(specifier: string): string | undefined {
  return /^(?:@[\w-][\w.-]*\/)?[\w-][\w.-]*(?=\/|$)/.exec(specifier)?.[0];
}

export function findInstalled(name: string, importer: string): string | undefined {
  const folders = createRequire(importer).resolve.paths(name) ?? [];
  return folders.map((folder) => join(folder, name)).find((folder) => existsSync(folder));
}
