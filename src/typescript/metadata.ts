import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import type TypeScript from "typescript6";
import { DECORATOR } from "./erase.js";
import type { SourceFile } from "./esbuild.js";
import { isInstalled } from "./files.js";
import { findInstalled, readManifest } from "./packages.js";

// `emitDecoratorMetadata` writes types into the code, which only a type checker can do.

export interface ProjectCompiler {
  folder: string;
  version: string;
}

/** By path, a `stampOf` each file. */
export type Stamps = Record<string, string>;

/** TypeScript 7 has no such API. The second package offers that of TypeScript 6 beside it. */
const PACKAGES = ["typescript", "@typescript/typescript6"];

export function needsMetadata({ path, text, options }: SourceFile): boolean {
  const isOn = options.emitDecoratorMetadata && options.experimentalDecorators;
  return Boolean(isOn) && /\.[cm]?tsx?$/.test(path) && DECORATOR.test(text);
}

export function findProjectCompiler(importers: string[]): ProjectCompiler | undefined {
  const folders = importers.flatMap((importer) => PACKAGES.flatMap((name) => findInstalled(name, importer) ?? []));
  const compilers = folders.map((folder) => ({ folder, version: readManifest(folder)?.version ?? "" }));
  return compilers.find(({ version }) => Number.parseInt(version, 10) < 7);
}

export function stampOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return `${stats?.size} ${stats?.mtimeMs}`;
}

/** Turns TypeScript into JavaScript modules with the project's compiler, which checks no types for it. */
export class MetadataEmitter {
  readonly #entry: string;
  /** Building one takes seconds, so it serves every file that it holds. */
  #latest: { tsconfig: string; program: TypeScript.Program } | undefined;

  constructor(entry: string) {
    this.#entry = entry;
  }

  /** The output also depends on the files in `inputs`, where the types may be declared. */
  emit(path: string, tsconfig: string, compiler: ProjectCompiler): { text: string; inputs: Stamps } {
    const program = this.#programWith(path, tsconfig, compiler);
    let text = "";
    program.emit(program.getSourceFile(path), (_name, output) => {
      text = output;
    });
    const paths = program.getSourceFiles().map(({ fileName }) => fileName);
    const inputs = paths.filter((each) => !isInstalled(each)).map((each) => [each, stampOf(each)]);
    return { text, inputs: Object.fromEntries(inputs) };
  }

  #programWith(path: string, tsconfig: string, { folder }: ProjectCompiler): TypeScript.Program {
    if (this.#latest?.tsconfig === tsconfig && this.#latest.program.getSourceFile(path)) {
      return this.#latest.program;
    }
    const ts = createRequire(path)(folder) as typeof TypeScript;
    const { config } = ts.readConfigFile(tsconfig, ts.sys.readFile);
    const { options } = ts.parseJsonConfigFileContent(config, ts.sys, dirname(tsconfig), undefined, tsconfig);
    const program = ts.createProgram([this.#entry, path], { ...options, ...outputOptions(ts, options) });
    this.#latest = { tsconfig, program };
    return program;
  }
}

/** One module with its map inside, for esbuild to finish. */
function outputOptions(ts: typeof TypeScript, given: TypeScript.CompilerOptions): TypeScript.CompilerOptions {
  return {
    target: ts.ScriptTarget.ES2022,
    useDefineForClassFields: given.useDefineForClassFields ?? (given.target ?? Infinity) >= ts.ScriptTarget.ES2022,
    // Older compilers lack the later of these.
    module: ts.ModuleKind.Preserve ?? ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler ?? ts.ModuleResolutionKind.NodeJs,
    jsx: ts.JsxEmit.Preserve,
    // esbuild compiles the other files one at a time, and so needs each `const enum` to exist.
    preserveConstEnums: true,
    inlineSourceMap: true,
    sourceMap: false,
    noEmit: false,
    noEmitOnError: false,
    noEmitHelpers: false,
    importHelpers: false,
    emitDeclarationOnly: false,
    declaration: false,
    declarationMap: false,
    composite: false,
    incremental: false,
    rewriteRelativeImportExtensions: false,
    outFile: undefined,
  };
}
