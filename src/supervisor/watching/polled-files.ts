import { type Stats, unwatchFile, watchFile } from "node:fs";

export const POLL_MS = 200;
const MAX_FILES = 10_000;

/** Watches files wherever they are. It polls, because events are lost when a build or a checkout replaces their folder. */
export class PolledFiles {
  readonly #listeners = new Map<string, (now: Stats, before: Stats) => void>();

  constructor(readonly onChange: (path: string) => void) {}

  /** Gives the paths that were not watched yet. */
  add(paths: Iterable<string>): string[] {
    const fresh = [...new Set(paths)]
      .filter((path) => !this.#listeners.has(path))
      .slice(0, MAX_FILES - this.#listeners.size);
    for (const path of fresh) {
      const listener = (now: Stats, before: Stats): void => {
        if (now.mtimeMs !== before.mtimeMs || now.size !== before.size || now.ino !== before.ino) {
          this.onChange(path);
        }
      };
      this.#listeners.set(path, listener);
      watchFile(path, { interval: POLL_MS }, listener);
    }
    return fresh;
  }

  keepOnly(paths: readonly string[]): void {
    const kept = new Set(paths);
    for (const [path, listener] of this.#listeners) {
      if (!kept.has(path)) {
        unwatchFile(path, listener);
        this.#listeners.delete(path);
      }
    }
  }

  close(): void {
    this.keepOnly([]);
  }
}
