import { existsSync } from "node:fs";
import { join } from "node:path";
import semver from "semver";
import { shellWord } from "../../../system/terminal.js";
import { skimTextFile } from "../../../system/text-file.js";
import { type Package, PNPM_WORKSPACE } from "./workspace.js";

export interface InstallOptions {
  /** It fails rather than differ from the lockfile. */
  frozen: boolean;
  /** It installs devDependencies too. */
  dev: boolean;
  /** The members of a workspace that it is for, as paths from the root. With none, it is for all. */
  members: string[];
}

export interface PackageManager {
  name: "npm" | "pnpm" | "yarn";
  /** Its path, if there is one. */
  lockfile: string | undefined;
  /** The files and folders at the root that an install reads if they exist, beside package.json and the lockfile. */
  reads: string[];
  /** A frozen install passes over what the lockfile has and no package.json asks for. */
  allowsUnusedEntries: boolean;
  /** The lockfile has the path of each member of a workspace. */
  listsMembers: boolean;
  /** Shell commands. */
  install(options: InstallOptions): string[];
}

const LOCKFILES = {
  pnpm: ["pnpm-lock.yaml"],
  yarn: ["yarn.lock"],
  npm: ["npm-shrinkwrap.json", "package-lock.json"],
};
const NAMES = ["pnpm", "yarn", "npm"] as const;

/** The newest major version that writes each version of the lockfile's format. */
const PNPM_FOR_FORMAT: Record<string, string> = { "5": "7", "6": "8", "9": "10" };

/** The one that `packageManager` in package.json names, or else the one whose lockfile is there. */
export function packageManagerOf({ folder, packageManager = "" }: Package): PackageManager {
  const lockfileOf = (name: PackageManager["name"]): string | undefined =>
    LOCKFILES[name].map((file) => join(folder, file)).find((path) => existsSync(path));
  const [declaredName, declaredVersion] = packageManager.split("@");
  const declared = NAMES.find((name) => name === declaredName);
  const name = declared ?? NAMES.find(lockfileOf) ?? (existsSync(join(folder, PNPM_WORKSPACE)) ? "pnpm" : "npm");
  const lockfile = lockfileOf(name);
  const locked = lockfile ? skimTextFile(lockfile) : "";
  const version = declared ? (semver.valid(declaredVersion) ?? undefined) : undefined;

  if (name === "npm") {
    return npm(lockfile);
  }
  if (name === "pnpm") {
    const format = /^lockfileVersion: '?(\d+)/m.exec(locked)?.[1] ?? "";
    return pnpm(lockfile, version ?? PNPM_FOR_FORMAT[format] ?? "10");
  }
  // Yarn 1 writes no such block, and Yarn 4 began with version 8.
  const format = /^__metadata:\s+version: (\d+)/m.exec(locked)?.[1];
  const ofLockfile = format === undefined ? "1" : Number(format) >= 8 ? "4" : "3";
  return yarn(lockfile, version ?? ofLockfile);
}

function command(...words: (string | false)[]): string {
  return words.filter(Boolean).join(" ");
}

function npm(lockfile: string | undefined): PackageManager {
  return {
    name: "npm",
    lockfile,
    reads: [],
    allowsUnusedEntries: true,
    listsMembers: true,
    install({ frozen, dev, members }) {
      const filters = members.map((path) => `--workspace ${shellWord(`./${path}`)}`);
      const scope = filters.length > 0 ? [...filters, "--include-workspace-root"] : [];
      return [command("npm", frozen ? "ci" : "install", !dev && "--omit=dev", ...scope, "--no-audit --no-fund")];
    },
  };
}

function pnpm(lockfile: string | undefined, version: string): PackageManager {
  return {
    name: "pnpm",
    lockfile,
    reads: [PNPM_WORKSPACE, ".pnpmfile.cjs", ".pnpmfile.mjs", "patches"],
    allowsUnusedEntries: false,
    listsMembers: true,
    install({ frozen, dev, members }) {
      const paths = members.length > 0 ? [".", ...members.map((path) => `./${path}`)] : [];
      const filters = paths.map((path) => `--filter ${shellWord(path)}`);
      const lock = frozen ? "--frozen-lockfile" : "--no-frozen-lockfile";
      return [command(`corepack pnpm@${version} install`, lock, !dev && "--prod", ...filters)];
    },
  };
}

function yarn(lockfile: string | undefined, version: string): PackageManager {
  const major = Number.parseInt(version, 10);
  const run = `corepack yarn@${version}`;
  return {
    name: "yarn",
    lockfile,
    reads: [".yarn/releases", ".yarn/plugins", ".yarn/patches"],
    allowsUnusedEntries: major === 1,
    listsMembers: major > 1,
    install({ frozen, dev }) {
      if (major === 1) {
        return [command(`${run} install --non-interactive`, frozen && "--frozen-lockfile", !dev && "--production")];
      }
      // Plug'n'Play needs a loader of its own, and the image starts meshctl without one.
      const linked = `YARN_NODE_LINKER=node-modules ${run}`;
      const install = `${linked} install ${frozen ? "--immutable" : "--no-immutable"}`;
      // `focus` is a plugin before Yarn 4.
      return dev || major < 4 ? [install] : [install, `${linked} workspaces focus --all --production`];
    },
  };
}
