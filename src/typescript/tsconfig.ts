import { realpathSync } from "node:fs";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { createFilesMatcher, createPathsMatcher, parseTsconfig, type TsConfigJson } from "get-tsconfig";
import { LRUCache } from "lru-cache";
import { MeshError, messageOf } from "../protocol/errors.js";
import { atMost } from "../system/caches.js";
import type { Env } from "../system/env.js";
import { findAbove } from "../system/files.js";
import { isFile, isInstalled } from "./files.js";

export type CompilerOptions = TsConfigJson.CompilerOptions;

export interface Tsconfig {
  path: string;
  options: CompilerOptions;
  /** The paths of the tsconfig files in its `references`. */
  references: string[];
  /** By its `files`, `include` and `exclude`. */
  includes(file: string): boolean;
  /** The paths that `paths` and `baseUrl` make of a specifier. */
  expand(specifier: string): string[];
}

export interface TsconfigEvents {
  /** A tsconfig file was read, or one that it extends. */
  onRead?(path: string): void;
  /** A tsconfig file cannot be used. As under tsx, the program runs without it. */
  onInvalid?(path: string, reason: string): void;
}

/** The tsconfig files of one program. */
export class Tsconfigs {
  /** The one that tsx would use if it were run in the entry's folder. */
  readonly main: Tsconfig | undefined;
  /** The path of one that could not be used, if any. */
  unusable: string | undefined;
  readonly #events: TsconfigEvents;
  readonly #byFolder = new LRUCache<string, Tsconfig[]>(atMost(1000));
  readonly #byPath = new LRUCache<string, Tsconfig | false>(atMost(200));

  constructor(entry: string, env: Env, events: TsconfigEvents = {}) {
    this.#events = events;
    const path = namedTsconfig(entry, env) ?? findAbove(dirname(entry), "tsconfig.json");
    this.main = path ? this.#read(path) : undefined;
  }

  /**
   * The one whose options a file is compiled with. tsx gives no options to a file that the main one leaves out. That
   * breaks a library's decorators and JSX, so a library that sets up either gets its own.
   */
  governing(file: string): Tsconfig | undefined {
    if (this.main?.includes(file)) {
      return this.main;
    }
    const own = this.#above(file).find((config) => config.includes(file));
    return own?.options.experimentalDecorators || own?.options.jsx ? own : undefined;
  }

  /** Those that may give a file an alias which the main one lacks. */
  aliasing(file: string): Tsconfig[] {
    const above = this.#above(file);
    const referenced = above.flatMap(({ references }) => references.flatMap((path) => this.#read(path) ?? []));
    return [...above, ...referenced.filter((config) => config.includes(file))];
  }

  /** Those in the folders above a file, the nearest first. */
  #above(path: string): Tsconfig[] {
    const folder = dirname(path);
    if (folder === path || isInstalled(path)) {
      return [];
    }
    let configs = this.#byFolder.get(folder);
    if (!configs) {
      const nearest = findAbove(folder, "tsconfig.json");
      const found = nearest ? [this.#read(nearest), ...this.#above(dirname(nearest))] : [];
      configs = found.filter((config) => config !== undefined);
      this.#byFolder.set(folder, configs);
    }
    return configs;
  }

  #read(path: string): Tsconfig | undefined {
    let config = this.#byPath.get(path);
    if (config === undefined) {
      config = this.#parse(path) ?? false;
      this.#byPath.set(path, config);
    }
    return config || undefined;
  }

  #parse(path: string): Tsconfig | undefined {
    const reads = new Map<string, string>();
    try {
      const parsed = { path, config: parseTsconfig(path, reads) };
      const matchFile = createFilesMatcher(parsed, process.platform === "linux");
      const matchPaths = createPathsMatcher(parsed);
      return {
        path,
        options: parsed.config.compilerOptions ?? {},
        references: (parsed.config.references ?? []).flatMap((reference) => findReferenced(path, reference.path) ?? []),
        includes: (file) => matchFile(file) !== undefined,
        expand: (specifier) => matchPaths?.(specifier) ?? [],
      };
    } catch (error) {
      this.unusable = path;
      this.#events.onInvalid?.(path, messageOf(error));
      return undefined;
    } finally {
      for (const file of new Set([path, ...configFilesIn(reads)])) {
        this.#events.onRead?.(realpathSync(file));
      }
    }
  }
}

/** get-tsconfig does not list the files of an `extends` chain, but the cache that it is given names each one. */
function configFilesIn(reads: Map<string, string>): string[] {
  const paths = [...reads.keys()].flatMap((key) => /^readFileSync:(.*?)(?::utf8)?$/.exec(key)?.[1] ?? []);
  return paths.filter((path) => basename(path) !== "package.json");
}

function findReferenced(tsconfig: string, reference: string): string | undefined {
  const path = resolve(dirname(tsconfig), reference);
  return [path, join(path, "tsconfig.json")].find(isFile);
}

function namedTsconfig(entry: string, env: Env): string | undefined {
  const variable = env.MCP_MESH_TSCONFIG ? "MCP_MESH_TSCONFIG" : "TSX_TSCONFIG_PATH";
  const name = env[variable];
  if (!name) {
    return undefined;
  }
  const path = isAbsolute(name) ? name : findAbove(dirname(entry), name);
  if (path && isFile(path)) {
    return path;
  }
  throw new MeshError(`${variable} names ${name}, but there is no such file for ${entry}.`, {
    code: "INVALID_CONFIG",
    hint: "Give an absolute path, or one from the agent's folder or a folder above it.",
  });
}
