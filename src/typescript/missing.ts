import { codeOf } from "../protocol/errors.js";
import { findInstalled, packageNameIn, packageOf } from "./packages.js";
import type { Program } from "./program.js";
import { isPath } from "./resolver.js";

const NOT_FOUND = [
  "MODULE_NOT_FOUND",
  "ERR_MODULE_NOT_FOUND",
  "ERR_UNSUPPORTED_DIR_IMPORT",
  "ERR_INVALID_MODULE_SPECIFIER",
  "ERR_PACKAGE_IMPORT_NOT_DEFINED",
];

export const isNotFound = (error: unknown): boolean => NOT_FOUND.includes(String(codeOf(error)));

/** Adds `advice` to Node's error for an import that leads nowhere. Its code and message stay, as programs test them. */
export function explained(error: unknown, specifier: string, importer: string, program: Program): unknown {
  const advice = isNotFound(error) ? adviseOn(specifier, importer, program) : undefined;
  return advice ? Object.assign(error as Error, { advice }) : error;
}

/** Undefined if Node's own message is as good. */
function adviseOn(specifier: string, importer: string, { resolver, tsconfigs }: Program): string | undefined {
  if (isPath(specifier) || specifier.startsWith("#") || URL.canParse(specifier)) {
    return undefined;
  }
  const name = packageNameIn(specifier);
  // meshctl is in no public registry, so a package of that name there would be a stranger's.
  if (name && (name === "meshctl" || findInstalled(name, importer))) {
    return undefined;
  }
  const imports = `${importer} imports "${specifier}"`;
  const aliasing = resolver.findAliasing(specifier, importer);
  if (aliasing) {
    const tried = aliasing.expand(specifier).join(" or ");
    return `${imports}, which ${aliasing.path} maps to ${tried}, but there is no such file.\nCorrect the import, or the "paths" or "baseUrl" there.`;
  }
  if (tsconfigs.unusable) {
    return `${imports}, which was not found. It may be an alias of ${tsconfigs.unusable}, which cannot be used.\nMend that file first.`;
  }
  if (!name || resolver.isInProject(specifier, importer)) {
    return `${imports}, which looks like an alias, but no tsconfig.json defines it.\nAdd it to "paths", or name the file that has it in MCP_MESH_TSCONFIG.`;
  }
  // A workspace's package is linked by a plain install. Installing it by name could fetch a stranger's.
  const { dependencies, devDependencies } = packageOf(importer)?.manifest ?? {};
  const command = name in { ...dependencies, ...devDependencies } ? "npm install" : `npm install ${name}`;
  return `${importer} imports the package "${name}", which is not installed.\nRun \`${command}\` in its project.`;
}
