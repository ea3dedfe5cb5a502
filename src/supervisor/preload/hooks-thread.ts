import { openProgram } from "../../typescript/program.js";
import { createHooks, type Hooks } from "./hooks.js";
import { loadedFileRecorder } from "./loaded-files.js";
import type { BuiltIns } from "./supplied.js";

// The entry that `module.register` loads, where Node has no synchronous hooks that we can use.

let hooks: Hooks;

export function initialize({ entry, builtIns }: { entry: string; builtIns: BuiltIns }): void {
  const recordLoaded = loadedFileRecorder(process.env);
  hooks = createHooks(openProgram(entry, { ...process.env }, { onRead: recordLoaded }), builtIns, recordLoaded);
}

export const resolve: Hooks["resolve"] = (...args) => hooks.resolve(...args);
export const load: Hooks["load"] = (...args) => hooks.load(...args);
