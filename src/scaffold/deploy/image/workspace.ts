import { existsSync } from "node:fs";
import { join, posix, relative } from "node:path";
import picomatch from "picomatch";
import * as z from "zod";
import { tryParseJson } from "../../../protocol/json.js";
import { parseYaml } from "../../../stack/document.js";
import { ancestorsOf } from "../../../system/files.js";
import { readTextFile } from "../../../system/text-file.js";
import { invalid } from "../../options.js";
import { listFolder, shown } from "../paths.js";

const strings = z.record(z.string(), z.string()).catch({});
const patterns = z.array(z.string());

const manifestSchema = z.object({
  name: z.string().optional().catch(undefined),
  packageManager: z.string().optional().catch(undefined),
  workspaces: z.union([patterns, z.object({ packages: patterns }).transform(({ packages }) => packages)]).catch([]),
  scripts: strings,
  dependencies: strings,
  optionalDependencies: strings,
  peerDependencies: strings,
  devDependencies: strings,
});

/** A package.json, and the folder that it is in. */
export type Package = z.infer<typeof manifestSchema> & { folder: string };

export const PNPM_WORKSPACE = "pnpm-workspace.yaml";

/** The packages that one install covers. A package that is in no workspace is the root of its own. */
export interface Workspace {
  root: Package;
  members: Package[];
}

export function hasManifest(folder: string): boolean {
  return existsSync(join(folder, "package.json"));
}

export function readPackage(folder: string): Package {
  const file = join(folder, "package.json");
  // The root of a pnpm workspace need not have one.
  const { data } = manifestSchema.safeParse(existsSync(file) ? tryParseJson(readTextFile(file)) : {});
  if (!data) {
    throw invalid(`${shown(file)} is not a JSON object.`, "Nothing was changed. Correct the file.");
  }
  return { ...data, folder };
}

/** What an install for production gives a package, by name. */
export function productionDependencies(item: Package): Record<string, string> {
  return { ...item.peerDependencies, ...item.optionalDependencies, ...item.dependencies };
}

export function allDependencies(item: Package): Record<string, string> {
  return { ...item.devDependencies, ...productionDependencies(item) };
}

/** The folder of the workspace that the package in this folder is a member of, or else this folder. */
export function workspaceRootOf(folder: string): string {
  const above = ancestorsOf(folder).slice(1);
  return above.find((root) => isMember(memberPatterns(root), relative(root, folder))) ?? folder;
}

export function readWorkspace(root: string): Workspace {
  const globs = memberPatterns(root);
  const depths = globs.map((glob) => (glob.includes("**") ? Number.POSITIVE_INFINITY : glob.split("/").length));
  const folders = foldersBelow(root, Math.max(0, ...depths));
  const members = folders.filter((folder) => hasManifest(folder) && isMember(globs, relative(root, folder)));
  return { root: readPackage(root), members: members.sort().map(readPackage) };
}

function memberPatterns(root: string): string[] {
  const file = join(root, PNPM_WORKSPACE);
  if (!existsSync(file)) {
    return readPackage(root).workspaces;
  }
  const { value } = parseYaml(readTextFile(file), shown(file));
  return z.object({ packages: patterns }).safeParse(value).data?.packages ?? [];
}

function isMember(globs: string[], path: string): boolean {
  const matches = (glob: string): boolean => picomatch.isMatch(path, posix.join(glob, "."));
  const included = globs.some((glob) => !glob.startsWith("!") && matches(glob));
  return included && !globs.some((glob) => glob.startsWith("!") && matches(glob.slice(1)));
}

function foldersBelow(folder: string, depth: number): string[] {
  if (depth === 0) {
    return [];
  }
  return listFolder(folder)
    .filter((item) => item.isDirectory() && !/^\.|^node_modules$/.test(item.name))
    .map((item) => join(folder, item.name))
    .flatMap((path) => [path, ...foldersBelow(path, depth - 1)]);
}
