import { skimTextFile } from "../../system/text-file.js";

// How the modules that built-ins.ts supplies reach a program's `import` and `require`.

interface BuiltIn {
  /** What it exports. */
  names: string[];
  /** Otherwise it is used only if the project has no such package. */
  always: boolean;
  /** It also exports whatever else a file imports from it. */
  anyName: boolean;
}

/** By specifier. This is plain data, because on Node 20 it goes to another thread. */
export type BuiltIns = Record<string, BuiltIn>;

/** The global function that gives a built-in module's exports, by specifier and name. */
export const SUPPLY_KEY = "meshctl.supply";
export const SUPPLIED_SCHEME = "meshctl:";

const NAMED_IMPORT = /\b(?:import|export)\s*\{([^}]*)\}\s*from\s*["']([^"']+)["']/g;

export function findBuiltIn(builtIns: BuiltIns, specifier: string): BuiltIn | undefined {
  return Object.hasOwn(builtIns, specifier) ? builtIns[specifier] : undefined;
}

export function suppliedUrl(builtIn: BuiltIn, specifier: string, importer: string | undefined): string {
  return `${SUPPLIED_SCHEME}${specifier}?${extraNames(builtIn, specifier, importer).join()}`;
}

export function suppliedSource(builtIns: BuiltIns, url: string): string {
  const [specifier = "", extra = ""] = url.slice(SUPPLIED_SCHEME.length).split("?");
  const names = new Set([...(builtIns[specifier]?.names ?? []), ...extra.split(",").filter(Boolean)]);
  const exports = [...names].map(
    (name, n) => `const _${n} = supply("${specifier}", "${name}"); export { _${n} as "${name}" };`,
  );
  return [`const supply = globalThis[Symbol.for("${SUPPLY_KEY}")];`, ...exports].join("\n");
}

/** What `require` returns. */
export function suppliedExports(builtIn: BuiltIn, specifier: string, importer: string | undefined): object {
  const supply = Reflect.get(globalThis, Symbol.for(SUPPLY_KEY)) as (specifier: string, name: string) => unknown;
  const names = [...builtIn.names, ...extraNames(builtIn, specifier, importer)];
  const exports = Object.fromEntries(names.map((name) => [name, supply(specifier, name)]));
  return Object.defineProperty(exports, "__esModule", { value: "default" in exports });
}

/** Every word between the braces of the importer's statements, since a spare export does no harm. */
function extraNames({ anyName }: BuiltIn, specifier: string, importer: string | undefined): string[] {
  if (!anyName || !importer) {
    return [];
  }
  const imports = [...skimTextFile(importer).matchAll(NAMED_IMPORT)].filter(([, , from]) => from === specifier);
  return imports.flatMap(([, list = ""]) => list.match(/[A-Za-z_$][\w$]*/g) ?? []);
}
