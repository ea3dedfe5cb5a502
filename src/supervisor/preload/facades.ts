import { parse } from "cjs-module-lexer";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { skimTextFile } from "../../system/text-file.js";
import { isSource } from "../../typescript/files.js";
import { needsCompiling } from "../../typescript/formats.js";
import { fixedFormat } from "../../typescript/packages.js";
import type { Program } from "../../typescript/program.js";
import { REQUIRE_CONDITIONS } from "../../typescript/resolver.js";

// ES modules that stand for a file which `require` loads, so that `import` and `require` share one copy of it.
// Node has such facades too, but looks for their names in the source on disk.

/**
 * A facade has its file's URL. The call of `require` is in a module of this scheme, or its frame in a stack trace would
 * pass for a line of the file.
 */
export const REQUIRE_SCHEME = "meshctl-require:";

const requireUrl = (path: string): string => JSON.stringify(REQUIRE_SCHEME + encodeURIComponent(path));

/** The module that requires a file. The entry becomes `require.main`. */
export function requiringSource(url: string, entry: string): string {
  const path = decodeURIComponent(url.slice(REQUIRE_SCHEME.length));
  return `import Module from "node:module"; export default Module._load(${JSON.stringify(path)}, null, ${path === entry});`;
}

/** Its top-level keys are exports too. */
export function jsonFacade(path: string): string {
  const value = tryParseJson(skimTextFile(path));
  return facade(path, isObject(value) ? Object.keys(value) : [], "exports");
}

export function commonJsFacade(path: string, program: Program): string {
  const names = exportNames(path, program, new Set());
  // A .cts file has `module.exports` as its default, as in Node. Any other may not know that it runs as CommonJS.
  const hasOwnDefault = fixedFormat(path) === undefined;
  return facade(path, names, hasOwnDefault ? "exports?.__esModule ? exports.default ?? exports : exports" : "exports");
}

function facade(path: string, names: string[], defaultExport: string): string {
  const named = [...new Set(names)].filter((name) => name !== "default" && name.isWellFormed());
  const quoted = named.map((name) => JSON.stringify(name));
  // On one line, so that the breakpoints of the file do not also stop here.
  return [
    `import exports from ${requireUrl(path)};`,
    `export default ${defaultExport};`,
    ...quoted.map((name, n) => `const _${n} = exports[${name}]; export { _${n} as ${name} };`),
  ].join(" ");
}

function exportNames(path: string, program: Program, seen: Set<string>): string[] {
  if (seen.has(path) || !isSource(path)) {
    return [];
  }
  seen.add(path);
  const target = { path, format: "commonjs" } as const;
  const code = needsCompiling(target) ? program.compiler.compile(target).code : skimTextFile(path);
  const { exports, reexports } = lex(code ?? "");
  const others = reexports.flatMap((specifier) => program.resolver.resolve(specifier, path, REQUIRE_CONDITIONS) ?? []);
  return [...exports, ...others.flatMap((other) => exportNames(other, program, seen))];
}

function lex(code: string): ReturnType<typeof parse> {
  try {
    return parse(code);
  } catch {
    return { exports: [], reexports: [] };
  }
}
