import Module from "node:module";
import { fileURLToPath } from "node:url";
import { MeshError } from "../../protocol/errors.js";
import { needsCompiling } from "../../typescript/formats.js";
import { explained, isNotFound } from "../../typescript/missing.js";
import type { Program } from "../../typescript/program.js";
import { REQUIRE_CONDITIONS } from "../../typescript/resolver.js";
import { type BuiltIns, findBuiltIn, suppliedExports } from "./supplied.js";

type Parent = { filename?: string | null } | null | undefined;
type Extension = (
  module: Module & { _compile(code: string, path: string, format: string): void },
  path: string,
) => void;

/** Node 20 has no hooks for `require`, so every tool that runs TypeScript replaces these. */
interface Loader {
  _extensions: Record<string, Extension>;
  _load(request: string, parent: Parent, ...rest: unknown[]): unknown;
  _resolveFilename(request: string, parent: Parent, isMain?: boolean, options?: { paths?: string[] }): string;
}

const loader = Module as unknown as Loader;

export function installRequireHooks(program: Program, builtIns: BuiltIns, recordLoaded: (path: string) => void): void {
  hookResolving(program);
  hookSupplying(builtIns);
  hookLoading(program, recordLoaded);
}

function hookResolving(program: Program): void {
  const resolveInNode = loader._resolveFilename.bind(loader);
  loader._resolveFilename = (request, parent, isMain, options) => {
    const importer = parent?.filename;
    if (!importer || options?.paths) {
      return resolveInNode(request, parent, isMain, options);
    }
    const specifier = request.startsWith("file:") ? fileURLToPath(request) : request;
    try {
      return program.resolver.beforeNode(specifier, importer) ?? resolveInNode(specifier, parent, isMain, options);
    } catch (error) {
      const path = isNotFound(error) && program.resolver.afterNode(specifier, importer, REQUIRE_CONDITIONS);
      if (!path) {
        throw explained(error, specifier, importer, program);
      }
      return path;
    }
  };
}

function hookSupplying(builtIns: BuiltIns): void {
  const loadInNode = loader._load.bind(loader);
  loader._load = (request, parent, ...rest) => {
    const builtIn = findBuiltIn(builtIns, request);
    if (builtIn && (builtIn.always || !canResolve(request, parent))) {
      return suppliedExports(builtIn, request, parent?.filename ?? undefined);
    }
    return loadInNode(request, parent, ...rest);
  };
}

function canResolve(request: string, parent: Parent): boolean {
  try {
    loader._resolveFilename(request, parent);
    return true;
  } catch {
    return false;
  }
}

function hookLoading({ compiler }: Program, recordLoaded: (path: string) => void): void {
  const inNode = { ...loader._extensions };
  // Node gives files of any other extension, such as .cts and .mjs, to the function for .js.
  for (const extension of [".js", ".json", ".ts", ".tsx", ".jsx"]) {
    loader._extensions[extension] = (module, path) => {
      recordLoaded(path);
      const target = { path, format: "commonjs" } as const;
      if (!needsCompiling(target)) {
        return inNode[extension]?.(module, path);
      }
      const code = compiler.codeToRun(target);
      if (code === undefined) {
        throw new MeshError(
          `${path} has top-level await, so CommonJS code cannot load it with \`require\` or \`import … from\`.`,
          {
            code: "ERR_REQUIRE_ASYNC_MODULE",
            hint: "Load it with `await import()`.",
          },
        );
      }
      module._compile(code, path, "commonjs");
    };
  }
}
