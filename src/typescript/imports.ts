import { realpathSync } from "node:fs";
import { isBuiltin } from "node:module";
import { isInstalled, isSource, readSource } from "./files.js";
import { type Import, outlineFile } from "./outline.js";
import { fixedFormat, packageNameIn, packageOf } from "./packages.js";
import { IMPORT_CONDITIONS, isPath, REQUIRE_CONDITIONS, Resolver } from "./resolver.js";
import { Tsconfigs } from "./tsconfig.js";

export interface Imports {
  /** The real paths of the entry and of the project's files that it reaches. None is in an installed package. */
  files: string[];
  /** The packages that those files import by name, whether installed, linked or missing. Aliases are not among them. */
  packages: string[];
  /** The real paths of the tsconfig files that apply, and of those that they extend, even in installed packages. */
  configs: string[];
  /**
   * Imports that lead to no file, and the text of those that are computed at run time. A package that is not installed
   * is listed only if the importer's package.json does not name it, and meshctl does not supply it.
   */
  unresolved: { specifier: string; importer: string }[];
}

/** meshctl stands in for these when they are not installed. */
export const SUPPLIED = ["meshctl", "zod", "@mcpmesh/sdk", "fastmcp"];

/** What a program imports, found without running it. Throws a SyntaxError if one of its files does not parse. */
export async function findImports(entry: string): Promise<Imports> {
  const files = new Set([realpathSync(entry)]);
  const packages = new Set<string>();
  const configs = new Set<string>();
  const unresolved: Imports["unresolved"] = [];
  const tsconfigs = new Tsconfigs(realpathSync(entry), process.env, { onRead: (path) => configs.add(path) });
  const resolver = new Resolver(tsconfigs);

  function follow({ specifier, kind }: Import, importer: string): void {
    const name = isPath(specifier) ? undefined : packageNameIn(specifier);
    if (name === "meshctl") {
      packages.add(name);
      return;
    }
    const own = resolver.beforeNode(specifier, importer);
    if (!own && (isBuiltin(specifier) || specifier.startsWith("data:"))) {
      return;
    }
    const targets = own ? [own] : targetsOf({ specifier, kind }, importer, resolver);
    for (const target of targets.filter((path) => !isInstalled(path))) {
      files.add(target);
    }
    const isPackage = name !== undefined && !own && !resolver.isAlias(specifier, importer);
    if (isPackage) {
      packages.add(name);
    }
    if (targets.length === 0 && kind !== "script" && !(isPackage && isExpected(name, importer))) {
      unresolved.push({ specifier, importer });
    }
  }

  // A set's iterator also visits what is added on the way.
  for (const path of files) {
    if (!isSource(path)) {
      continue;
    }
    const options = tsconfigs.governing(path)?.options ?? {};
    const { imports, computed } = await outlineFile({ path, text: readSource(path), options });
    for (const imported of imports) {
      follow({ ...imported, specifier: imported.specifier.replace(/\?.*/, "") }, path);
    }
    unresolved.push(...computed.map((specifier) => ({ specifier, importer: path })));
  }
  return { files: [...files].sort(), packages: [...packages].sort(), configs: [...configs].sort(), unresolved };
}

/** An `import` statement becomes a `require` if its file runs as CommonJS, so it may mean either of two files. */
function targetsOf({ specifier, kind }: Import, importer: string, resolver: Resolver): string[] {
  const mayRequire = kind === "require" || (kind === "static" && fixedFormat(importer) !== "module");
  const targets = [
    kind === "require" ? undefined : resolver.afterNode(specifier, importer, IMPORT_CONDITIONS),
    mayRequire ? resolver.afterNode(specifier, importer, REQUIRE_CONDITIONS) : undefined,
  ];
  return targets.filter((path) => path !== undefined);
}

function isExpected(name: string, importer: string): boolean {
  const { dependencies, devDependencies } = packageOf(importer)?.manifest ?? {};
  return SUPPLIED.includes(name) || name in { ...dependencies, ...devDependencies };
}
