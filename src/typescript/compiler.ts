import { writeSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { digest } from "./cache.js";
import { needsMetadata } from "./metadata.js";
import { compilerCommand } from "./shipped-files.js";
import { type Compiled, compileQuickly, type Job, Store, type Target } from "./store.js";
import type { Tsconfigs } from "./tsconfig.js";

export interface CompileRequest {
  entry: string;
  wanted: Target;
  /** What this imports is compiled too, so that one process serves the whole program. */
  root: Target;
  /** Also compile the files beside the wanted one. */
  withSiblings: boolean;
}

export interface CompileReply {
  /** The wanted file, unless it has an error. */
  compiled?: Compiled;
  error?: string;
  /** By `idOf`, the files that could not be written to the cache. */
  unsaved: Record<string, Compiled>;
}

const MAX_UNSAVED_BYTES = 64 * 1024 * 1024;
const MAX_REPLY_BYTES = 512 * 1024 * 1024;

export const idOf = ({ key }: Job): string => digest(key.name + key.version);

/**
 * Compiles the files of a running program. It is synchronous, as `require` is. esbuild runs in a process that ends
 * with its work, so that an idle agent does not hold its 100 MB.
 */
export class Compiler {
  readonly #entry: string;
  readonly #env: Env;
  readonly #store: Store;
  readonly #unsaved = new LRUCache<string, Compiled>({
    maxSize: MAX_UNSAVED_BYTES,
    sizeCalculation: ({ code = "" }) => code.length + 1,
  });
  #root: Target | undefined;
  #hasLaunched = false;
  #hasWarned = false;

  constructor(entry: string, tsconfigs: Tsconfigs, env: Env) {
    this.#entry = entry;
    this.#env = env;
    this.#store = new Store(entry, tsconfigs, env);
  }

  compile(target: Target): Compiled {
    return this.#compileJob(this.#store.jobFor(target));
  }

  /** The code of a file that is about to run. Undefined for CommonJS if the file has top-level await. */
  codeToRun(target: Target): string | undefined {
    const job = this.#store.jobFor(target);
    this.#warnOfMissingMetadata(job);
    return this.#compileJob(job).code;
  }

  /** Undefined if it would take the compiler's process. */
  compileIfQuick(target: Target): Compiled | undefined {
    return this.#compileHere(this.#store.jobFor(target));
  }

  #compileJob(job: Job): Compiled {
    if (!this.#root || job.path === this.#entry) {
      this.#root = { path: job.path, format: job.format };
    }
    return this.#compileHere(job) ?? this.#compileElsewhere(job, this.#root);
  }

  #compileHere(job: Job): Compiled | undefined {
    const known = this.#store.read(job) ?? this.#unsaved.get(idOf(job));
    if (known) {
      return known;
    }
    const compiled = compileQuickly(job);
    if (compiled) {
      this.#keep(job, compiled);
    }
    return compiled;
  }

  #keep(job: Job, compiled: Compiled): void {
    if (!this.#store.write(job, compiled)) {
      this.#unsaved.set(idOf(job), compiled);
    }
  }

  #compileElsewhere({ path, format }: Job, root: Target): Compiled {
    // A file that the first launch did not foresee has a computed name, often in a loop over a folder of plugins.
    const request = { entry: this.#entry, wanted: { path, format }, root, withSiblings: this.#hasLaunched };
    this.#hasLaunched = true;
    const { compiled, error, unsaved } = launch(request, this.#env);
    for (const [id, other] of Object.entries(unsaved)) {
      this.#unsaved.set(id, other);
    }
    if (!compiled) {
      // Our own stack is of no use to the file's author.
      throw Object.assign(new SyntaxError(error), { stack: `SyntaxError: ${error}` });
    }
    return compiled;
  }

  #warnOfMissingMetadata(job: Job): void {
    if (this.#hasWarned || job.compiler || !needsMetadata(job)) {
      return;
    }
    this.#hasWarned = true;
    writeSync(
      2,
      `Warning: ${job.tsconfig} sets emitDecoratorMetadata, but the project has no TypeScript 6 or older to emit it ` +
        "with, so decorators get no types. Run `npm install typescript@6` in the project.\n",
    );
  }
}

function launch(request: CompileRequest, env: Env): CompileReply {
  // Loaded only now, since most starts find everything in the cache.
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const { command, args } = compilerCommand();
  const { stdout, stderr, status, signal, error } = spawnSync(command, args, {
    input: JSON.stringify(request),
    // The agent's options, such as --inspect-brk, are not meant for the compiler.
    env: { ...env, NODE_OPTIONS: undefined },
    encoding: "utf8",
    maxBuffer: MAX_REPLY_BYTES,
  });
  if (status === 0) {
    return JSON.parse(stdout) as CompileReply;
  }
  const reason = error?.message ?? (stderr.trim() || `it ended with ${signal ?? `status ${status}`}`);
  throw new MeshError(`Cannot run the compiler for ${request.wanted.path}: ${reason}`, {
    code: "COMPILER_FAILED",
    hint: "The agent must be able to start a process that takes about 100 MB.",
  });
}
