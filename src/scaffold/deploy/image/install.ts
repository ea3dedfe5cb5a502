import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { shellWord } from "../../../system/terminal.js";
import { readTextFile } from "../../../system/text-file.js";
import { shown } from "../paths.js";
import { writeSettings } from "./manager-settings.js";
import { type PackageManager, packageManagerOf } from "./package-managers.js";
import { allDependencies, type Package, productionDependencies, type Workspace } from "./workspace.js";

/** One run of a package manager in an image. */
export interface Install {
  folder: string;
  /** The files and folders that must be in the image before it. */
  inputs: string[];
  /** Shell commands, for that folder. */
  commands: string[];
  /** It takes no more than `npm install` with one package.json. */
  simple: boolean;
}

const DEPENDENCY_FIELDS = ["dependencies", "optionalDependencies", "peerDependencies", "devDependencies"] as const;
const INSTALL_SCRIPTS = ["preinstall", "install", "postinstall"];
const LIFECYCLE_SCRIPTS = [...INSTALL_SCRIPTS, "prepublish", "preprepare", "prepare", "postprepare"];
const LOCAL_PATH = /^(?:(?:file|link|portal):|(?=\.\.?\/))(.+)$/;

/** `used` are the packages of the workspace that the image holds, and `imported` the names that its code imports. */
export function planInstall(workspace: Workspace, used: Package[], imported: string[], warnings: string[]): Install {
  const { root, members } = workspace;
  const all = [root, ...members];
  const manager = packageManagerOf(root);
  const dev = [root, ...used].some((item) => imported.some((name) => isOnlyForDevelopment(item, name)));
  const frozen = canFreeze(manager, workspace, warnings);
  const settings = writeSettings(root.folder, warnings);
  const localPaths = all.flatMap(localDependencies);
  const filter = used.filter(({ folder }) => folder !== root.folder).map(({ folder }) => relative(root.folder, folder));
  const hasExtras = [...members, ...settings, ...localPaths].length > 0 || "prepare" in root.scripts;
  const simple = manager.name === "npm" && !frozen && !dev && !hasExtras;

  const skipped = simple ? [] : [root, ...used].filter(({ scripts }) => INSTALL_SCRIPTS.some((name) => scripts[name]));
  for (const { folder } of skipped) {
    warnings.push(
      `The install scripts of ${shown(join(folder, "package.json"))} do not run in images. If they make something that is needed, add that step to the Dockerfile.`,
    );
  }
  const inputs = [
    ...all.map(({ folder }) => join(folder, "package.json")),
    ...(manager.lockfile ? [manager.lockfile] : []),
    ...manager.reads.map((name) => join(root.folder, name)),
    ...localPaths,
  ];
  return {
    folder: root.folder,
    inputs: inputs.filter((path) => existsSync(path)),
    commands: [
      ...all.flatMap((item) => trimManifest(item, root.folder)),
      ...settings,
      ...manager.install({ frozen, dev, members: filter }),
    ],
    simple,
  };
}

/** The folders and tarballs that a package depends on by their paths. */
function localDependencies(item: Package): string[] {
  return Object.entries(allDependencies(item)).flatMap(([name, range]) => {
    const path = name === "meshctl" ? undefined : LOCAL_PATH.exec(range)?.[1];
    return path === undefined ? [] : resolve(item.folder, path);
  });
}

function isOnlyForDevelopment(item: Package, name: string): boolean {
  const inProduction = Object.hasOwn(productionDependencies(item), name);
  return name !== "meshctl" && Object.hasOwn(item.devDependencies, name) && !inProduction;
}

function canFreeze(manager: PackageManager, { root, members }: Workspace, warnings: string[]): boolean {
  const { name, lockfile } = manager;
  if (!lockfile) {
    const foreign = ["bun.lock", "bun.lockb", "deno.lock"].find((file) => existsSync(join(root.folder, file)));
    if (foreign) {
      warnings.push(`Images install with ${name}, which does not read ${shown(join(root.folder, foreign))}.`);
    }
    return false;
  }
  const locked = manager.listsMembers && members.length > 0 ? readTextFile(lockfile) : undefined;
  for (const { folder } of members) {
    if (locked !== undefined && !locked.includes(relative(root.folder, folder))) {
      warnings.push(`${shown(lockfile)} lacks ${shown(folder)}. Run \`${name} install\` before you build.`);
    }
  }
  if (manager.allowsUnusedEntries || ![root, ...members].some((item) => "meshctl" in allDependencies(item))) {
    return true;
  }
  warnings.push(
    `Images leave the package meshctl out, so ${name} cannot treat ${shown(lockfile)} as frozen. It still installs the versions in it.`,
  );
  return false;
}

/**
 * The runtime comes from .meshctl/, so no package manager may look for it. A project's own scripts would run before its
 * sources are there, and often without the tools that they call.
 */
function trimManifest(item: Package, root: string): string[] {
  const keys = [
    ...DEPENDENCY_FIELDS.filter((field) => "meshctl" in item[field]).map((field) => `${field}.meshctl`),
    ...LIFECYCLE_SCRIPTS.filter((name) => name in item.scripts).map((name) => `scripts.${name}`),
  ];
  if (keys.length === 0) {
    return [];
  }
  const prefix = item.folder === root ? "" : ` --prefix ${shellWord(`./${relative(root, item.folder)}`)}`;
  return [`npm pkg delete ${keys.join(" ")}${prefix}`];
}
