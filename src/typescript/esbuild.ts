import type { Loader, TransformFailure, TransformOptions, TransformResult, TsconfigRaw } from "esbuild-wasm";
import { readShippedFile } from "./shipped-files.js";
import type { CompilerOptions } from "./tsconfig.js";

export interface SourceFile {
  path: string;
  text: string;
  options: CompilerOptions;
}

type Esbuild = typeof import("esbuild-wasm");

let loading: Promise<Esbuild> | undefined;

/** The build for browsers runs in this process. The one for Node starts a `node`, which the executable may not have. */
async function load(): Promise<Esbuild> {
  // Optimising esbuild's WebAssembly would take longer than it saves.
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
  Object.assign(globalThis, { self: globalThis });
  const esbuild = await import("esbuild-wasm/esm/browser.js");
  const wasmModule = await WebAssembly.compile(readShippedFile("esbuild.wasm"));
  await esbuild.initialize({ wasmModule, worker: false });
  return esbuild;
}

/** Throws a SyntaxError that names the file, line and column. */
export async function transform(file: SourceFile, options: TransformOptions): Promise<TransformResult> {
  loading ??= load();
  const esbuild = await loading;
  try {
    return await esbuild.transform(file.text, {
      // From .mts or .cts, esbuild would choose other rules for default imports than tsx has.
      sourcefile: file.path.replace(/\.[cm]([jt]s)$/, ".$1"),
      loader: loaderFor(file.path),
      tsconfigRaw: { compilerOptions: file.options } as TsconfigRaw,
      minifyWhitespace: true,
      legalComments: "none",
      ...options,
    });
  } catch (error) {
    const [first] = (error as Partial<TransformFailure>).errors ?? [];
    if (!first?.location) {
      throw error;
    }
    throw new SyntaxError(`${file.path}:${first.location.line}:${first.location.column + 1}: ${first.text}`);
  }
}

function loaderFor(path: string): Loader {
  if (/\.[cm]?ts$/.test(path)) {
    return "ts";
  }
  if (path.endsWith(".tsx")) {
    return "tsx";
  }
  return path.endsWith(".jsx") ? "jsx" : "js";
}
