import { existsSync, readFileSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

// Module hooks that let an agent's file run with no install and no build. Node 22.15 and later call them
// synchronously; Node 20 calls them with promises, in a thread of their own. They serve both.

/** For each built-in module, the names that it exports. */
export type BuiltIns = Record<string, string[]>;

interface Resolved {
  url: string;
  format?: string | null;
  importAttributes?: Record<string, string>;
  shortCircuit?: boolean;
}
interface Loaded {
  format: string;
  source: string;
  shortCircuit: true;
}
type Context = { parentURL?: string };
type Transform = (source: string, path: string) => string;

export const MODULES_KEY = "meshctl.modules";

const SCHEME = "meshctl:";
/** Specifiers that mean one of our built-in modules unless the project has its own. */
const STAND_INS = new Map([
  ["@mcpmesh/sdk", "meshctl"],
  ["zod", "zod"],
  ["zod/v4", "zod"],
]);

export function resolve<R extends Resolved | Promise<Resolved>>(
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => R,
): R | Resolved | Promise<Resolved> {
  const builtIn = (name: string): Resolved => ({ url: SCHEME + name, shortCircuit: true });
  // Always ours: the agent must use the runtime of the meshctl that supervises it.
  if (specifier === "meshctl") return builtIn(specifier);
  const local = context.parentURL?.startsWith("file:") && /^\.\.?(\/|$)/.test(specifier);
  const source = local ? findSource(new URL(specifier, context.parentURL)) : undefined;
  if (source) return source;

  const standIn = STAND_INS.get(specifier);
  const fallBack = (error: unknown): Resolved => {
    if (standIn) return builtIn(standIn);
    throw error;
  };
  try {
    const resolved = next(specifier, context);
    return resolved instanceof Promise ? resolved.catch(fallBack) : resolved;
  } catch (error) {
    return fallBack(error);
  }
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

/** The source of a built-in module or a TypeScript file; undefined for what Node loads itself. */
export function loadSource(url: string, builtIns: BuiltIns, transform: Transform): Loaded | undefined {
  const loaded = (source: string): Loaded => ({ format: "module", source, shortCircuit: true });
  if (url.startsWith(SCHEME)) {
    const name = url.slice(SCHEME.length);
    const exports = (builtIns[name] ?? []).map((key, n) => `const _${n} = m["${key}"]; export { _${n} as "${key}" };`);
    return loaded([`const m = globalThis[Symbol.for("${MODULES_KEY}")]["${name}"];`, ...exports].join("\n"));
  }
  if (!url.startsWith("file:") || !/\.m?ts$/.test(new URL(url).pathname)) return undefined;
  const path = fileURLToPath(url);
  return loaded(transform(readFileSync(path, "utf8"), path));
}
