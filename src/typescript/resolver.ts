import { existsSync, realpathSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, extname, isAbsolute, join, resolve } from "node:path";
import { resolveExports, resolveImports } from "resolve-pkg-maps";
import { isFile, isInstalled, isTypeScriptOrJsx } from "./files.js";
import { findInstalled, type Package, packageNameIn, packageOf, readManifest } from "./packages.js";
import type { Tsconfig, Tsconfigs } from "./tsconfig.js";

export const IMPORT_CONDITIONS = ["node", "import", "module-sync"];
export const REQUIRE_CONDITIONS = ["node", "require", "module-sync"];

/** TypeScript has a file imported by the name of its output. */
const SOURCES_OF: Record<string, string[]> = {
  ".js": [".ts", ".tsx", ".jsx"],
  ".jsx": [".tsx", ".ts", ".js"],
  ".cjs": [".cts"],
  ".mjs": [".mts"],
};
const TYPESCRIPT_FIRST = [".ts", ".tsx", ".jsx", ".js", ".json"];
const JAVASCRIPT_FIRST = [".js", ".json", ".ts", ".tsx", ".jsx"];

export const isPath = (specifier: string): boolean => /^\.\.?(\/|$)/.test(specifier) || isAbsolute(specifier);

/**
 * Finds the file that an import means, by TypeScript's rules as tsx applies them. Every answer is a real path.
 * A running program asks `beforeNode`, then Node, then `afterNode`, so Node has the last word on what it can find.
 */
export class Resolver {
  readonly #tsconfigs: Tsconfigs;

  constructor(tsconfigs: Tsconfigs) {
    this.#tsconfigs = tsconfigs;
  }

  /** For looking ahead at a program that is not running. */
  resolve(specifier: string, importer: string, conditions: string[]): string | undefined {
    return this.beforeNode(specifier, importer) ?? this.afterNode(specifier, importer, conditions);
  }

  /** The project's own paths, and the aliases of its main tsconfig. */
  beforeNode(specifier: string, importer: string): string | undefined {
    if (isInstalled(importer) && !isTypeScriptOrJsx(importer)) {
      return undefined;
    }
    if (isPath(specifier)) {
      return this.#findPath(specifier, importer);
    }
    const { main } = this.#tsconfigs;
    return main && !isInstalled(importer) ? this.#findAlias(main, specifier, importer) : undefined;
  }

  /** Packages that point at TypeScript or leave out extensions, and the aliases of a library's own tsconfig. */
  afterNode(specifier: string, importer: string, conditions: string[]): string | undefined {
    if (isPath(specifier)) {
      return this.#findPath(specifier, importer);
    }
    const inPackage = findInPackages(specifier, importer, conditions);
    if (inPackage) {
      return inPackage;
    }
    const aliased = this.#tsconfigs.aliasing(importer).map((config) => this.#findAlias(config, specifier, importer));
    return aliased.find((path) => path !== undefined);
  }

  /** Whether a tsconfig gives this name a meaning of its own, even if no file is there. An installed package wins. */
  isAlias(specifier: string, importer: string): boolean {
    const name = packageNameIn(specifier);
    return !(name && findInstalled(name, importer)) && this.findAliasing(specifier, importer) !== undefined;
  }

  /** The tsconfig that has a pattern for this name, or a file or folder of its first part under `baseUrl`. */
  findAliasing(specifier: string, importer: string): Tsconfig | undefined {
    const [firstPart = ""] = specifier.split("/");
    const configs = [this.#tsconfigs.main, ...this.#tsconfigs.aliasing(importer)].filter(
      (config) => config !== undefined,
    );
    return configs.find((config) => {
      const patterns = Object.keys(config.options.paths ?? {}).filter((pattern) => pattern !== "*");
      const hasPattern = patterns.some((pattern) => matchesPattern(specifier, pattern));
      return hasPattern || config.expand(firstPart).some((path) => existsSync(path) || findFile(path, true));
    });
  }

  /** Whether a name such as `lib/money` would lead to a file if `baseUrl` were a folder of the importer's package. */
  isInProject(specifier: string, importer: string): boolean {
    const root = packageOf(importer)?.folder ?? dirname(importer);
    const bases = [dirname(importer), root, join(root, "src")];
    return specifier.includes("/") && bases.some((base) => findFileOrFolder(join(base, specifier), true));
  }

  #findPath(specifier: string, importer: string): string | undefined {
    const path = resolve(dirname(importer), specifier);
    const typeScriptFirst = this.#prefersTypeScript(importer);
    const namesFolder = /(^|\/)\.{0,2}$/.test(specifier);
    return namesFolder ? findInFolder(path, typeScriptFirst) : findFileOrFolder(path, typeScriptFirst);
  }

  #findAlias(config: Tsconfig, specifier: string, importer: string): string | undefined {
    if (specifier.startsWith("node:")) {
      return undefined;
    }
    const found = config.expand(specifier).map((path) => findFileOrFolder(path, this.#prefersTypeScript(importer)));
    // An alias for a package's declarations is only for the type checker.
    return found.find((path) => path !== undefined && !/\.d\.[cm]?ts$/.test(path));
  }

  #prefersTypeScript(importer: string): boolean {
    return isTypeScriptOrJsx(importer) || Boolean(this.#tsconfigs.main?.options.allowJs && !isInstalled(importer));
  }
}

/** The real path of the file that a process or a thread was asked to run, perhaps as `child` or `child.js`. */
export function findEntry(path: string): string | undefined {
  return findFileOrFolder(resolve(path), false);
}

function matchesPattern(specifier: string, pattern: string): boolean {
  const [prefix = "", suffix] = pattern.split("*");
  return suffix === undefined ? specifier === pattern : specifier.startsWith(prefix) && specifier.endsWith(suffix);
}

function findFileOrFolder(path: string, typeScriptFirst: boolean): string | undefined {
  return findFile(path, typeScriptFirst) ?? findInFolder(path, typeScriptFirst);
}

function findFile(path: string, typeScriptFirst: boolean): string | undefined {
  const extension = extname(path);
  const stem = path.slice(0, path.length - extension.length);
  const sources = (SOURCES_OF[extension] ?? []).map((ending) => stem + ending);
  const sourcesFirst = typeScriptFirst && !isInstalled(path);
  const named = sourcesFirst ? [...sources.filter((source) => /\.[cm]?tsx?$/.test(source)), path] : [path];
  const extended = (sourcesFirst ? TYPESCRIPT_FIRST : JAVASCRIPT_FIRST).map((ending) => path + ending);
  const found = [...named, ...sources, ...extended].find(isFile);
  return found && realpathSync(found);
}

function findInFolder(folder: string, typeScriptFirst: boolean): string | undefined {
  const main = readManifest(folder)?.main;
  const candidates = typeof main === "string" ? [main, join(main, "index"), "index"] : ["index"];
  const found = candidates.map((candidate) => findFile(join(folder, candidate), typeScriptFirst));
  return found.find((path) => path !== undefined);
}

function findInPackages(specifier: string, importer: string, conditions: string[]): string | undefined {
  const own = packageOf(importer);
  if (specifier.startsWith("#")) {
    return own && findInImports(own, specifier, conditions);
  }
  const name = packageNameIn(specifier);
  if (!name || isBuiltin(specifier)) {
    return undefined;
  }
  const isSelf = own?.manifest.name === name && own.manifest.exports;
  const folder = isSelf ? own.folder : findInstalled(name, importer);
  if (!folder) {
    return undefined;
  }
  const subpath = specifier.slice(name.length + 1);
  const exported = readManifest(folder)?.exports;
  if (!exported) {
    return subpath ? findFileOrFolder(join(folder, subpath), false) : findInFolder(folder, false);
  }
  const [target] = targetsOf(() => resolveExports(exported, subpath, conditions));
  return target && findFile(join(folder, target), false);
}

function findInImports({ folder, manifest }: Package, specifier: string, conditions: string[]): string | undefined {
  const [target] = targetsOf(() => resolveImports(manifest.imports ?? {}, specifier, conditions));
  if (!target || target.startsWith("#")) {
    return undefined;
  }
  return isPath(target)
    ? findFileOrFolder(join(folder, target), false)
    : findInPackages(target, join(folder, "package.json"), conditions);
}

/** A map that has no such entry throws. Node's own error says the same, and is the one that users see. */
function targetsOf(lookUp: () => string[]): string[] {
  try {
    return lookUp();
  } catch {
    return [];
  }
}
