import { existsSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { readTextFile, skimTextFile } from "../../system/text-file.js";

// Module hooks that let an agent's file run with no install and no build. Node 22.15 and later call them
// synchronously; Node 20 calls them with promises, in a thread of their own. They serve both.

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

interface Resolved {
  url: string;
  shortCircuit?: boolean;
}
type Context = { parentURL?: string };
type Next<T> = (specifierOrUrl: string, context: Context) => T;

export interface Hooks {
  resolve(specifier: string, context: Context, next: Next<Resolved | Promise<Resolved>>): Resolved | Promise<Resolved>;
  load(url: string, context: Context, next: Next<unknown>): unknown;
}

/** The global function that gives a built-in module's exports, by specifier and name. */
export const SUPPLY_KEY = "meshctl.supply";

const SCHEME = "meshctl:";
const NAMED_IMPORT = /\b(?:import|export)\s*\{([^}]*)\}\s*from\s*["']([^"']+)["']/g;

export function createHooks(builtIns: BuiltIns, transform: (source: string, path: string) => string): Hooks {
  return {
    resolve(specifier, context, next) {
      const parent = context.parentURL?.startsWith("file:") ? new URL(context.parentURL) : undefined;
      const source = parent && /^\.\.?(\/|$)/.test(specifier) ? findSource(new URL(specifier, parent)) : undefined;
      const builtIn = Object.hasOwn(builtIns, specifier) ? builtIns[specifier] : undefined;
      if (!builtIn) return source ?? next(specifier, context);

      const more = builtIn.anyName && parent ? importedNames(parent, specifier) : [];
      const ours = { url: `${SCHEME}${specifier}?${more.join()}`, shortCircuit: true };
      try {
        const resolved = builtIn.always ? ours : next(specifier, context);
        return resolved instanceof Promise ? resolved.catch(() => ours) : resolved;
      } catch {
        return ours;
      }
    },

    load(url, context, next) {
      const loaded = (source: string): object => ({ format: "module", source, shortCircuit: true });
      if (url.startsWith(SCHEME)) {
        const [specifier = "", more = ""] = url.slice(SCHEME.length).split("?");
        const names = new Set([...(builtIns[specifier]?.names ?? []), ...more.split(",").filter(Boolean)]);
        const exports = [...names].map(
          (name, n) => `const _${n} = supply("${specifier}", "${name}"); export { _${n} as "${name}" };`,
        );
        return loaded([`const supply = globalThis[Symbol.for("${SUPPLY_KEY}")];`, ...exports].join("\n"));
      }
      if (!url.startsWith("file:") || !/\.m?ts$/.test(new URL(url).pathname)) return next(url, context);
      const path = fileURLToPath(url);
      return loaded(transform(readTextFile(path), path));
    },
  };
}

/** TypeScript lets `./x.js` and `./x` name the file `x.ts`, and `./x` name `x/index.ts`. */
function findSource(url: URL): Resolved | undefined {
  if (existsSync(url) && statSync(url).isFile()) return undefined;
  const base = url.href.replace(/\/$/, "");
  const guesses = [
    base.replace(/\.(m?)js$/, ".$1ts"),
    ...[".ts", ".js", "/index.ts", "/index.js"].map((end) => base + end),
  ];
  const found = guesses.find((guess) => guess !== base && existsSync(new URL(guess)));
  return found ? { url: found, shortCircuit: true } : undefined;
}

/** Every word between the braces, since a spare export does no harm. */
function importedNames(file: URL, specifier: string): string[] {
  const imports = [...skimTextFile(fileURLToPath(file)).matchAll(NAMED_IMPORT)].filter(
    ([, , from]) => from === specifier,
  );
  return imports.flatMap(([, list = ""]) => list.match(/[A-Za-z_$][\w$]*/g) ?? []);
}
