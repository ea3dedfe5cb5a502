import { once } from "node:events";
import { type Dirent, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { watch } from "chokidar";

/** Code, prompts and Spring's settings. Not data files, which an agent may write itself. */
const SOURCE = /\.([cm]?[jt]s|py|java|jar|hbs|jinja2|j2|ftl)$|\/(pom\.xml|application[\w-]*\.(properties|ya?ml))$/;
const SKIPPED_FOLDER = /^(\..*|node_modules|__pycache__|venv|target|dist)$/;
const MAX_DEPTH = 8;
const MAX_FOLDERS = 2000;

/** The sources under `root` now. */
export function listSources(root: string, skip: readonly string[]): string[] {
  const sources: string[] = [];
  const folders = [root];
  for (const folder of folders) {
    for (const entry of entriesIn(folder)) {
      const path = join(folder, entry.name);
      if (skip.includes(path) || SKIPPED_FOLDER.test(entry.name)) {
        continue;
      }
      if (entry.isDirectory() && folders.length < MAX_FOLDERS) {
        folders.push(path);
      } else if (SOURCE.test(path)) {
        sources.push(path);
      }
    }
  }
  return sources;
}

function entriesIn(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** Calls back for each change to the sources under `root`. Resolves to a function that ends the watch. */
export async function watchSources(
  root: string,
  skip: readonly string[],
  onChange: (path: string) => void,
  onError: (error: unknown) => void,
): Promise<() => Promise<void>> {
  const watcher = watch(root, {
    ignoreInitial: true,
    depth: MAX_DEPTH,
    followSymlinks: false,
    ignored: (path, stats) =>
      path !== root &&
      (skip.includes(path) || SKIPPED_FOLDER.test(basename(path)) || (!!stats?.isFile() && !SOURCE.test(path))),
  });
  watcher.on("error", onError).on("all", (_event, path) => {
    if (SOURCE.test(path)) {
      onChange(path);
    }
  });
  await once(watcher, "ready").catch(() => {});
  return () => watcher.close();
}
