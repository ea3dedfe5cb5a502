import { existsSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { messageOf } from "../../../protocol/errors.js";
import { readCode } from "../../../supervisor/languages/language.js";
import { isSource } from "../../../typescript/files.js";
import { findImports } from "../../../typescript/imports.js";
import { packageNameIn } from "../../../typescript/packages.js";
import { isInside, shown } from "../paths.js";
import { type Needs, NO_NEEDS } from "../service.js";

/** Such as `"file://../prompts/a.hbs"`, or the text in `new URL("../data.json", import.meta.url)`. */
const RELATIVE_PATH = /["'`](?:file:\/\/)?(\.\.?\/[^"'`\n\0]*)["'`]/g;
const EXTENDS = /"extends"\s*:\s*(\[[^\]]*\]|"[^"]*")/;
const EMITS_METADATA = /"emitDecoratorMetadata"\s*:\s*true/;

/** What a program imports, the packages that compiling it takes, and the other files that its code names. */
export async function findNeeds(entry: string, folder: string, warnings: string[]): Promise<Needs> {
  try {
    const imports = await findImports(entry);
    const named = imports.files.filter(isSource).flatMap((file) => pathsNamedIn(file, folder));
    return {
      ...imports,
      packages: [...new Set([...imports.packages, ...imports.configs.flatMap(packagesFor)])],
      paths: [...new Set(named)],
      npxPackages: [],
    };
  } catch (error) {
    const [reason] = messageOf(error).split("\n");
    warnings.push(`The imports of ${shown(entry)} could not be followed, so its image may lack some: ${reason}`);
    return { ...NO_NEEDS, files: [entry] };
  }
}

/** A prompt's path may start at the project, and any other at its file. */
function pathsNamedIn(file: string, folder: string): string[] {
  const paths = [...readCode(file).matchAll(RELATIVE_PATH)].flatMap(([whole, path = ""]) => {
    const bases = whole.includes("file://") ? [dirname(file), folder] : [dirname(file)];
    return bases.map((base) => resolve(base, path)).find((candidate) => existsSync(candidate)) ?? [];
  });
  // A path such as "../.." is the start of a longer one, and not a wish for all that is there.
  return paths.map((path) => realpathSync(path)).filter((path) => !isInside(path, file) && !isInside(path, folder));
}

function packagesFor(tsconfig: string): string[] {
  const text = readCode(tsconfig);
  const bases = EXTENDS.exec(text)?.[1]?.match(/"[^"]*"/g) ?? [];
  const packages = bases.flatMap((base) => packageNameIn(base.slice(1, -1)) ?? []);
  // Only TypeScript's own compiler emits that metadata.
  return EMITS_METADATA.test(text) ? [...packages, "typescript"] : packages;
}
