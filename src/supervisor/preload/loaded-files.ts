import { appendFileSync, existsSync, realpathSync } from "node:fs";
import type { Env } from "../../system/env.js";
import { readIfPresent } from "../../system/files.js";
import { isInstalled } from "../../typescript/files.js";

/**
 * Makes the function that the preload calls with each file that the program depends on, before it tries to load the
 * file. Watch mode reads the list that this writes.
 */
export function loadedFileRecorder(env: Env): (path: string) => void {
  const list = env.MCP_MESH_IMPORTS_FILE;
  return (path) => {
    if (!list) {
      return;
    }
    try {
      // A file that is missing may yet be created.
      const realPath = existsSync(path) ? realpathSync(path) : path;
      // The list itself says what is recorded, because other threads and forked children write to it too.
      if (!isInstalled(realPath) && !readIfPresent(list)?.split("\n").includes(realPath)) {
        appendFileSync(list, `${realPath}\n`);
      }
    } catch {
      // The agent matters more than its list.
    }
  };
}
