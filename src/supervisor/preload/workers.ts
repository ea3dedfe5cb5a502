import { syncBuiltinESMExports } from "node:module";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import threads, { type WorkerOptions } from "node:worker_threads";
import { isFile, isInstalled, isTypeScriptOrJsx } from "../../typescript/files.js";
import { distFolder } from "../dist-folder.js";

/** A worker thread inherits no hooks, so one that runs a file of the project starts in worker-entry.ts. */
export function preloadInWorkers(): void {
  threads.Worker = class Worker extends threads.Worker {
    constructor(script: string | URL, options: WorkerOptions = {}) {
      const file = options.eval ? undefined : projectFile(script);
      const entry = file && workerEntry(file);
      super(entry ?? script, entry ? { ...options, argv: [file, ...(options.argv ?? [])] } : options);
    }
  };
  syncBuiltinESMExports();
}

function projectFile(script: string | URL): string | undefined {
  if (script instanceof URL && script.protocol !== "file:") {
    return undefined;
  }
  const path = script instanceof URL ? fileURLToPath(script) : resolve(script);
  const isForNode = isFile(path) && isInstalled(path) && !isTypeScriptOrJsx(path);
  return isForNode ? undefined : path;
}

function workerEntry(file: string): string | undefined {
  try {
    return join(distFolder(process.env), "services/worker-entry.js");
  } catch (error) {
    // The executable has nowhere to unpack the entry. Its Node runs JavaScript and simple TypeScript without it.
    if (isFile(file)) {
      return undefined;
    }
    throw error;
  }
}
