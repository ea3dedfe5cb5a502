import { createHash } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { makePrivateFolder, replaceFile } from "../system/files.js";

export interface CacheKey {
  /** Entries of one name replace each other, so editing a file does not grow the cache. */
  name: string;
  /** Everything that the entry was made from. */
  version: string;
}

/** There are 16 shards, so that trimming one after a write takes little time. */
const SHARD_ENTRIES = 512;
const SHARD_BYTES = 8 * 1024 * 1024;

export const digest = (text: string): string => createHash("sha256").update(text).digest("hex");

/** Text on disk. Whatever goes wrong with it counts as a miss. */
export class DiskCache {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  read(key: CacheKey): string | undefined {
    try {
      if (!isPrivate(this.#folder)) {
        return undefined;
      }
      const stored = readFileSync(this.#pathOf(key), "utf8");
      const text = stored.slice(stored.indexOf("\n") + 1);
      return stored.startsWith(headerOf(key, text)) ? text : undefined;
    } catch {
      return undefined;
    }
  }

  /** Says whether the text was stored. */
  write(key: CacheKey, text: string): boolean {
    try {
      makePrivateFolder(this.#folder);
      if (!isPrivate(this.#folder) || text.length > SHARD_BYTES / 2) {
        return false;
      }
      const path = this.#pathOf(key);
      replaceFile(path, headerOf(key, text) + text);
      trim(dirname(path));
      return true;
    } catch {
      return false;
    }
  }

  #pathOf({ name }: CacheKey): string {
    const hash = digest(name);
    return join(this.#folder, hash.slice(0, 1), hash.slice(1, 33));
  }
}

/** One checksum finds both an entry that is out of date and one that is damaged. */
const headerOf = ({ version }: CacheKey, text: string): string => `1 ${digest(`${digest(version)}${text}`)}\n`;

/** Code is run from such a folder, so nobody else may be able to write there. */
export function isPrivate(folder: string): boolean {
  const { uid, mode } = statSync(folder);
  return process.getuid === undefined || (uid === process.getuid() && (mode & 0o022) === 0);
}

function trim(shard: string): void {
  const entries = readdirSync(shard).flatMap((name) => {
    const stats = statSync(join(shard, name), { throwIfNoEntry: false });
    return stats ? { path: join(shard, name), size: stats.size, written: stats.mtimeMs } : [];
  });
  const newestFirst = entries.sort((a, b) => b.written - a.written);
  let bytes = 0;
  for (const [position, { path, size }] of newestFirst.entries()) {
    bytes += size;
    if (position >= SHARD_ENTRIES || bytes > SHARD_BYTES) {
      rmSync(path, { force: true });
    }
  }
}
