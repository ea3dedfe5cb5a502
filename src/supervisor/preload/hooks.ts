import { isSea } from "node:sea";
import { fileURLToPath, pathToFileURL } from "node:url";
import { isInstalled, isSource, isTypeScriptOrJsx } from "../../typescript/files.js";
import { Formats, needsCompiling } from "../../typescript/formats.js";
import { explained, isNotFound } from "../../typescript/missing.js";
import type { Program } from "../../typescript/program.js";
import { IMPORT_CONDITIONS, isPath } from "../../typescript/resolver.js";
import { commonJsFacade, jsonFacade, REQUIRE_SCHEME, requiringSource } from "./facades.js";
import { type BuiltIns, findBuiltIn, SUPPLIED_SCHEME, suppliedSource, suppliedUrl } from "./supplied.js";

// The module hooks behind `import`. Recent versions of Node call them synchronously; older ones call them with
// promises, in a thread of their own. They serve both.

interface Resolved {
  url: string;
  shortCircuit?: boolean;
}
interface Context {
  parentURL?: string;
  conditions?: Iterable<string>;
}
type Resolving = Resolved | Promise<Resolved>;
type Next<T> = (specifierOrUrl: string, context: Context) => T;

export interface Hooks {
  resolve(specifier: string, context: Context, next: Next<Resolving>): Resolving;
  load(url: string, context: Context, next: Next<unknown>): unknown;
}

/** Node has `import.meta.main` from 22.18 and 24.2 on. The executable's bundle has no `import.meta` to ask. */
const HAS_META_MAIN = isSea() || "main" in import.meta;

export function createHooks(program: Program, builtIns: BuiltIns, recordLoaded: (path: string) => void): Hooks {
  const { entry, resolver, compiler } = program;
  const formats = new Formats(entry, compiler, resolver, (name) => findBuiltIn(builtIns, name) !== undefined);

  function resolve(specifier: string, context: Context, next: Next<Resolving>): Resolving {
    if (isRequire(context)) {
      return next(specifier, context);
    }
    if (specifier.startsWith(REQUIRE_SCHEME)) {
      return { url: specifier, shortCircuit: true };
    }
    const parent = context.parentURL?.startsWith("file:") ? fileURLToPath(context.parentURL) : undefined;
    const builtIn = findBuiltIn(builtIns, specifier);
    const supplied = builtIn && { url: suppliedUrl(builtIn, specifier, parent), shortCircuit: true };
    if (supplied && builtIn.always) {
      return supplied;
    }

    const importer = parent ?? entry;
    const { name, suffix } = splitSpecifier(specifier, context.parentURL);
    const resolvedTo = (path: string): Resolved => ({ url: pathToFileURL(path).href + suffix, shortCircuit: true });
    const own = resolver.beforeNode(name, importer);
    if (own) {
      return resolvedTo(own);
    }
    const recover = (error: unknown): Resolved => {
      const conditions = [...(context.conditions ?? IMPORT_CONDITIONS)];
      const path = isNotFound(error) ? resolver.afterNode(name, importer, conditions) : undefined;
      const found = path ? resolvedTo(path) : supplied;
      if (!found) {
        throw explained(error, name, importer, program);
      }
      return found;
    };
    try {
      const resolved = next(specifier, context);
      return resolved instanceof Promise ? resolved.catch(recover) : resolved;
    } catch (error) {
      return recover(error);
    }
  }

  /** Undefined for a file that Node loads by itself. */
  function sourceOf(path: string): string | undefined {
    if (path.endsWith(".json")) {
      return jsonFacade(path);
    }
    if (!isSource(path) || (isInstalled(path) && !isTypeScriptOrJsx(path))) {
      return undefined;
    }
    const target = { path, format: formats.of(path) };
    if (target.format === "commonjs" && (path === entry || needsCompiling(target))) {
      return commonJsFacade(path, program);
    }
    if (!needsCompiling(target)) {
      return undefined;
    }
    const code = compiler.codeToRun(target) ?? "";
    // Node sets this for the file that it was started with, which is meshctl.
    const asksIfMain = path === entry && HAS_META_MAIN && code.includes("import.meta.main");
    return asksIfMain ? `import.meta.main = true;${code.replace(/^#!/, "//")}` : code;
  }

  function load(url: string, context: Context, next: Next<unknown>): unknown {
    let source: string | undefined;
    if (url.startsWith(SUPPLIED_SCHEME)) {
      source = suppliedSource(builtIns, url);
    } else if (url.startsWith(REQUIRE_SCHEME)) {
      source = requiringSource(url, entry);
    } else if (url.startsWith("file:") && !isRequire(context)) {
      recordLoaded(fileURLToPath(url));
      source = sourceOf(fileURLToPath(url));
    }
    return source === undefined ? next(url, context) : { format: "module", source, shortCircuit: true };
  }

  return { resolve, load };
}

/** Synchronous hooks also see `require`, which require-hooks.ts serves on every version of Node. */
function isRequire({ conditions = [] }: Context): boolean {
  return [...conditions].includes("require");
}

/** In `import`, a path is a URL: it may have escapes, a query and a fragment. */
function splitSpecifier(specifier: string, parentURL: string | undefined): { name: string; suffix: string } {
  const isFileUrl = specifier.startsWith("file:") || (isPath(specifier) && parentURL?.startsWith("file:"));
  if (isFileUrl) {
    const url = new URL(specifier, parentURL);
    return { name: fileURLToPath(url), suffix: url.search + url.hash };
  }
  const [name = "", query] = specifier.split("?");
  return { name, suffix: query === undefined ? "" : `?${query}` };
}
