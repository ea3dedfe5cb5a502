import { buildId } from "meshctl:build";
import { join } from "node:path";
import type { Env } from "../system/env.js";
import { findHome } from "../system/home.js";
import { type CacheKey, DiskCache } from "./cache.js";
import { eraseTypes, isErasable } from "./erase.js";
import type { SourceFile } from "./esbuild.js";
import { readSource } from "./files.js";
import { findProjectCompiler, needsMetadata, type ProjectCompiler, type Stamps, stampOf } from "./metadata.js";
import { type Outline, outlineJavaScript } from "./outline.js";
import { type Format, fixedFormat } from "./packages.js";
import type { Tsconfigs } from "./tsconfig.js";

/** A file, and the format to compile it to. */
export interface Target {
  path: string;
  format: Format;
}

/** All that a target's compiled code depends on. */
export interface Job extends SourceFile, Target {
  key: CacheKey;
  tsconfig: string | undefined;
  /** For `emitDecoratorMetadata`, if the file needs it and the project has one. */
  compiler: ProjectCompiler | undefined;
}

export interface Compiled {
  /** Undefined for CommonJS if the file has top-level await. */
  code: string | undefined;
  outline: Outline;
  /** Other files that went into the code. */
  inputs?: Stamps;
}

/** The compiled files of one program. The agent and the compiler's process each have one, over the same folder. */
export class Store {
  readonly #entry: string;
  readonly #tsconfigs: Tsconfigs;
  readonly #cache: DiskCache;

  constructor(entry: string, tsconfigs: Tsconfigs, env: Env) {
    this.#entry = entry;
    this.#tsconfigs = tsconfigs;
    this.#cache = new DiskCache(join(findHome(env).cache, "typescript"));
  }

  jobFor({ path, format }: Target): Job {
    const tsconfig = this.#tsconfigs.governing(path);
    const file = { path, text: readSource(path), options: tsconfig?.options ?? {} };
    const compiler = needsMetadata(file) ? findProjectCompiler([path, this.#entry]) : undefined;
    const key = {
      name: JSON.stringify([path, format, process.version]),
      version: JSON.stringify([buildId, file, compiler, fixedFormat(path)]),
    };
    return { ...file, format, key, tsconfig: tsconfig?.path, compiler };
  }

  read({ key }: Job): Compiled | undefined {
    const text = this.#cache.read(key);
    const compiled = text === undefined ? undefined : (JSON.parse(text) as Compiled);
    const isCurrent = Object.entries(compiled?.inputs ?? {}).every(([path, stamp]) => stampOf(path) === stamp);
    return isCurrent ? compiled : undefined;
  }

  /** Says whether it was stored. */
  write({ key }: Job, compiled: Compiled): boolean {
    return this.#cache.write(key, JSON.stringify(compiled));
  }
}

/** Undefined if the job needs esbuild. */
export function compileQuickly(job: Job): Compiled | undefined {
  const code = job.format === "module" && isErasable(job) ? eraseTypes(job) : undefined;
  const outline = code === undefined ? undefined : outlineJavaScript(code);
  // Without module syntax, only a parser can tell a script from a module that has top-level await.
  const isModule = outline?.hasModuleSyntax || fixedFormat(job.path) === "module";
  return outline && isModule ? { code, outline } : undefined;
}
