import Module from "node:module";
import { isSea } from "node:sea";
import { pathToFileURL } from "node:url";
import { MeshError } from "../../protocol/errors.js";
import { openProgram } from "../../typescript/program.js";
import { findEntry } from "../../typescript/resolver.js";
import { shippedPath } from "../../typescript/shipped-files.js";
import { supplyModules } from "./built-ins.js";
import { loadedFileRecorder } from "./loaded-files.js";
import { explainAddonsForOtherNode } from "./native-addons.js";
import { installRequireHooks } from "./require-hooks.js";
import { preloadInWorkers } from "./workers.js";

/** Makes this thread ready to import a file, with `meshctl` and `zod` supplied. Returns the file's real path. */
export async function installPreload(file: string): Promise<string> {
  const entry = findEntry(file);
  if (!entry) {
    throw new MeshError(`Cannot run ${file}: there is no such file.`, { code: "MODULE_NOT_FOUND" });
  }
  const builtIns = await supplyModules(entry);
  const recordLoaded = loadedFileRecorder(process.env);
  const program = openProgram(entry, { ...process.env }, { onRead: recordLoaded, onInvalid: warnOfTsconfig });

  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (registerHooks && hasSoundSyncHooks()) {
    const { createHooks } = await import("./hooks.js");
    registerHooks(createHooks(program, builtIns, recordLoaded));
  } else {
    Module.register(pathToFileURL(shippedPath("services/hooks-thread.js")), { data: { entry, builtIns } });
  }
  installRequireHooks(program, builtIns, recordLoaded);
  preloadInForks();
  preloadInWorkers();
  explainAddonsForOtherNode();
  process.setSourceMapsEnabled(true);
  return entry;
}

/** In earlier releases, synchronous hooks give each imported CommonJS file a `require` that cannot load all files. */
function hasSoundSyncHooks(): boolean {
  const [major = 0, minor = 0, patch = 0] = process.versions.node.split(".").map(Number);
  const firstSound: Record<number, [number, number]> = { 22: [22, 3], 24: [11, 1], 25: [1, 0] };
  const first = firstSound[major];
  return first ? minor > first[0] || (minor === first[0] && patch >= first[1]) : major > 25;
}

/** `fork()` passes these flags on. The executable takes no flags for Node, and main.ts sees that it was forked. */
function preloadInForks(): void {
  const flag = isSea() ? undefined : `--import=${pathToFileURL(shippedPath("services/fork-entry.js"))}`;
  if (flag && !process.execArgv.includes(flag)) {
    process.execArgv.push(flag);
  }
}

function warnOfTsconfig(path: string, reason: string): void {
  process.stderr.write(`Warning: ${path} cannot be used, so its options and aliases do not apply: ${reason}\n`);
}
