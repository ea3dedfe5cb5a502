import { readdirSync } from "node:fs";
import { dirname, extname, join } from "node:path";
import { json } from "node:stream/consumers";
import { messageOf } from "../protocol/errors.js";
import { type CompileReply, type CompileRequest, idOf } from "./compiler.js";
import { emit } from "./emit.js";
import type { SourceFile } from "./esbuild.js";
import { needsCompiling } from "./formats.js";
import { MetadataEmitter, type Stamps } from "./metadata.js";
import { type Import, outlineFile } from "./outline.js";
import { fixedFormat } from "./packages.js";
import { IMPORT_CONDITIONS, REQUIRE_CONDITIONS, Resolver } from "./resolver.js";
import { type Compiled, compileQuickly, type Job, Store, type Target } from "./store.js";
import { Tsconfigs } from "./tsconfig.js";

const MAX_SIBLINGS = 100;

/** Answers one request from stdin, and ends. */
export async function hostCompiler(): Promise<void> {
  const request = (await json(process.stdin)) as CompileRequest;
  const reply = await new Batch(request.entry).run(request);
  process.stdout.write(JSON.stringify(reply), () => process.exit(0));
}

/** Compiles the wanted file, and those that the program is likely to ask for next. */
class Batch {
  readonly #store: Store;
  readonly #resolver: Resolver;
  readonly #metadata: MetadataEmitter;
  readonly #unsaved: CompileReply["unsaved"] = {};

  constructor(entry: string) {
    const tsconfigs = new Tsconfigs(entry, process.env);
    this.#store = new Store(entry, tsconfigs, process.env);
    this.#resolver = new Resolver(tsconfigs);
    this.#metadata = new MetadataEmitter(entry);
  }

  async run({ wanted, root, withSiblings }: CompileRequest): Promise<CompileReply> {
    let compiled: Compiled;
    try {
      compiled = await this.#compile(wanted);
    } catch (error) {
      return { error: messageOf(error), unsaved: {} };
    }
    await this.#compileAhead([wanted, root, ...(withSiblings ? siblingsOf(wanted) : [])]);
    return { compiled, unsaved: this.#unsaved };
  }

  async #compileAhead(queue: Target[]): Promise<void> {
    const seen = new Set<string>();
    for (const target of queue) {
      const id = `${target.format} ${target.path}`;
      if (seen.has(id)) {
        continue;
      }
      seen.add(id);
      try {
        queue.push(...(await this.#compileAndFindNext(target)));
      } catch {
        // The program meets this error if it ever loads the file.
      }
    }
  }

  async #compileAndFindNext(target: Target): Promise<Target[]> {
    if (!needsCompiling(target)) {
      return [];
    }
    const { code, outline } = await this.#compile(target);
    if (code === undefined) {
      return [{ ...target, format: "module" }];
    }
    if (target.format === "module" && !outline.hasModuleSyntax && !fixedFormat(target.path)) {
      return [{ ...target, format: "commonjs" }];
    }
    return outline.imports.flatMap((imported) => this.#targetOf(imported, target) ?? []);
  }

  #targetOf({ specifier, kind }: Import, importer: Target): Target | undefined {
    const isRequired = kind === "require" || (kind === "static" && importer.format === "commonjs");
    const path = this.#resolver.resolve(specifier, importer.path, isRequired ? REQUIRE_CONDITIONS : IMPORT_CONDITIONS);
    if (!path) {
      return undefined;
    }
    return { path, format: isRequired ? "commonjs" : (fixedFormat(path) ?? importer.format) };
  }

  async #compile(target: Target): Promise<Compiled> {
    const job = this.#store.jobFor(target);
    const known = this.#store.read(job) ?? this.#unsaved[idOf(job)];
    if (known) {
      return known;
    }
    const compiled = compileQuickly(job) ?? (await this.#compileFully(job));
    if (!this.#store.write(job, compiled)) {
      this.#unsaved[idOf(job)] = compiled;
    }
    return compiled;
  }

  async #compileFully(job: Job): Promise<Compiled> {
    // This comes first even with the project's compiler, which emits code in spite of syntax errors.
    let outline = await outlineFile(job);
    let file: SourceFile = job;
    let inputs: Stamps | undefined;
    if (job.compiler && job.tsconfig) {
      const emitted = this.#metadata.emit(job.path, job.tsconfig, job.compiler);
      file = { ...job, text: emitted.text };
      inputs = emitted.inputs;
      outline = await outlineFile(file);
    }
    const isPossible = job.format === "module" || !outline.hasTopLevelAwait;
    return { code: isPossible ? await emit(file, job.format, outline) : undefined, outline, inputs };
  }
}

function siblingsOf({ path, format }: Target): Target[] {
  const names = readdirSync(dirname(path)).filter((name) => extname(name) === extname(path));
  return names.slice(0, MAX_SIBLINGS).map((name) => ({ path: join(dirname(path), name), format }));
}
