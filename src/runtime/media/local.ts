import { constants } from "node:fs";
import { chmod, mkdir, open, opendir, realpath, rm, rmdir, writeFile } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { text } from "node:stream/consumers";
import { callError } from "../../protocol/call-errors.js";
import { codeOf } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { guessMimeType } from "../../protocol/media-types.js";
import { asFileError } from "../../system/files.js";
import { type Backend, type FileRecord, parseRecord, type StoredFile } from "./backend.js";
import type { StoreSettings } from "./config.js";
import { checkOwners, prepareFolder } from "./folder.js";
import { isExpiredId, keyIn, spellingsOf } from "./keys.js";

/** It is in the file's own folder, and also holds the file's name. */
const RECORD = ".meshctl.json";
const MAX_RECORD_BYTES = 16 * 1024;
const MISSING: unknown[] = ["ENOENT", "ENOTDIR", "ENAMETOOLONG", "ELOOP"];
/** Without O_NONBLOCK, opening a named pipe would wait for a writer. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** Files in a folder, where MCP Mesh's runtimes can read them too. */
export class LocalBackend implements Backend {
  readonly #root: string;
  readonly #folder: string;

  constructor({ root, prefix }: StoreSettings) {
    this.#root = root;
    this.#folder = resolve(join(root, prefix));
  }

  uriOf(path: string): string {
    return `file://${join(this.#folder, path).replaceAll(sep, "/")}`;
  }

  pathsOf(uri: string): string[] {
    const written = uri.replace(/^file:\/\/(localhost(?=\/))?/, "");
    if (/^[a-z][a-z0-9+.-]+:/i.test(written)) {
      return [];
    }
    const paths = spellingsOf(written).map((spelling) => relative(this.#folder, resolve(spelling)));
    return paths.filter((path) => staysInside(path) && basename(path).toLowerCase() !== RECORD);
  }

  async write(path: string, content: AsyncIterable<Uint8Array>, record: FileRecord): Promise<void> {
    const file = join(this.#folder, path);
    const own = dirname(file);
    try {
      const modes = await prepareFolder(this.#root, this.#folder);
      await mkdir(own, modes.folder);
      await chmod(own, modes.folder);
      // The record comes first, so that what a crash leaves behind expires too.
      const options = { flag: "wx", mode: modes.file };
      await writeFile(join(own, RECORD), JSON.stringify({ ...record, name: basename(file) }), options);
      await writeFile(file, content, options);
    } catch (error) {
      await remove(file).catch(() => {});
      throw asFileError(error);
    }
  }

  async read(path: string): Promise<StoredFile | undefined> {
    await checkOwners(this.#folder);
    const file = await this.#open(path);
    if (!file) {
      return undefined;
    }
    const record = keyIn(path.replaceAll(sep, "/")) && parseRecord(await this.#readRecord(dirname(path)));
    return { ...file, mimeType: record?.mimeType ?? guessMimeType(path), record };
  }

  async deleteExpired(): Promise<void> {
    await checkOwners(this.#folder);
    const entries = await opendir(this.#folder).catch(unlessMissing);
    let failure: unknown;
    for await (const entry of entries ?? []) {
      if (entry.isDirectory() && isExpiredId(entry.name)) {
        await this.#deleteRecorded(entry.name).catch((error) => {
          failure ??= error;
        });
      }
    }
    if (failure) {
      throw asFileError(failure);
    }
  }

  async check(): Promise<void> {
    await prepareFolder(this.#root, this.#folder);
  }

  async #deleteRecorded(id: string): Promise<void> {
    const recorded = await this.#readRecord(id);
    const name = parseRecord(recorded) && (tryParseJson(recorded) as { name?: unknown }).name;
    const path = `${id}/${name}`;
    if (typeof name === "string" && keyIn(path)?.path === path) {
      await remove(join(this.#folder, path));
    }
  }

  /** Empty if it cannot be read. */
  async #readRecord(id: string): Promise<string> {
    const file = await this.#open(join(id, RECORD), MAX_RECORD_BYTES).catch(() => undefined);
    return file ? text(file.stream) : "";
  }

  /** Opens a regular file, unless a symbolic link on its path leads out of the store. */
  async #open(path: string, end?: number): Promise<Pick<StoredFile, "stream" | "size"> | undefined> {
    const real = await realpath(join(this.#folder, path)).catch(unlessMissing);
    if (!real) {
      return undefined;
    }
    if (!staysInside(relative(await realpath(this.#folder), real))) {
      throw callError("ACCESS_DENIED", `${this.uriOf(path)} leads out of the media store.`);
    }
    const handle = await open(real, READ_FLAGS).catch(unlessMissing);
    const stats = await handle?.stat();
    if (!handle || !stats?.isFile()) {
      await handle?.close();
      return undefined;
    }
    return { stream: handle.createReadStream({ end }), size: stats.size };
  }
}

function staysInside(path: string): boolean {
  return path !== "" && path.split(sep)[0] !== ".." && !isAbsolute(path);
}

function unlessMissing(error: unknown): undefined {
  if (!MISSING.includes(codeOf(error))) {
    throw asFileError(error);
  }
  return undefined;
}

/** Removes a file and its record. Their folder stays if someone has put anything else there. */
async function remove(file: string): Promise<void> {
  await rm(file, { force: true });
  await rm(join(dirname(file), RECORD), { force: true });
  await rmdir(dirname(file)).catch(() => {});
}
