import { LRUCache } from "lru-cache";
import { callError } from "../../protocol/call-errors.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { guessMimeType } from "../../protocol/media-types.js";
import { atMost } from "../../system/caches.js";
import type { Env } from "../../system/env.js";
import { createLogger } from "../../system/log.js";
import type { Host } from "../host.js";
import type { Backend, FileRecord, StoredFile } from "./backend.js";
import { readStoreSettings, type StoreSettings } from "./config.js";
import { keyIn, newKey, shownName } from "./keys.js";
import { LocalBackend } from "./local.js";
import { S3Backend } from "./s3.js";
import { fileTooLarge } from "./transfer.js";
import type { MediaData, MediaUploadResult } from "./types.js";

const MIME_TYPE = /^[\w!#$&^.+-]{1,127}\/[\w!#$&^.+-]{1,127}( *;[ -~]{0,255})?$/;
const SWEEP_MS = { least: 1000, most: 600_000 };
const MAX_STORES = 64;

export interface Upload {
  data: MediaData;
  filename: string;
  mimeType?: string;
  /** The agent that makes the file, and serves it if it listens. */
  host?: Host;
  /** The tool of that agent whose access rules apply. */
  tool?: string;
  signal?: AbortSignal;
}

/** A backend, with the rules that hold for all: new names, a limit on size, and expiry. */
export class Store {
  readonly backend: Backend;
  #sweeper: NodeJS.Timeout | undefined;
  #sweeping = false;

  constructor(readonly settings: StoreSettings) {
    this.backend = settings.kind === "s3" ? new S3Backend(settings, process.env) : new LocalBackend(settings);
  }

  async put({ data, filename, mimeType: given, host, tool, signal }: Upload): Promise<MediaUploadResult> {
    const { maxBytes, ttlMs } = this.settings;
    if (typeof filename !== "string") {
      throw new MeshError("A file needs a name.", { code: "INVALID_INPUT" });
    }
    const mimeType = given || guessMimeType(filename);
    if (!MIME_TYPE.test(mimeType)) {
      throw new MeshError(`The type of ${filename} is not a MIME type, such as image/png.`, { code: "INVALID_INPUT" });
    }
    const chunks = chunksOf(data, filename);
    let size = 0;
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        signal?.throwIfAborted();
        const bytes = bytesOf(chunk, filename);
        size += bytes.length;
        if (size > maxBytes) {
          throw fileTooLarge(filename, maxBytes);
        }
        yield bytes;
      }
    }
    const path = newKey(filename, mimeType, ttlMs, host?.config.enableHttp ? host.config : undefined);
    const record: FileRecord = {
      version: 1,
      mimeType,
      filename: shownName(filename),
      ...(host && originIn(host, tool)),
    };
    await this.backend.write(path, counted(), record);
    this.#keepSweeping();
    return { uri: this.backend.uriOf(path), name: filename, mimeType, size };
  }

  /** Undefined if the file is not in this store. */
  async get(uri: string): Promise<(StoredFile & { path: string }) | undefined> {
    for (const path of this.backend.pathsOf(uri)) {
      refuseExpired(path);
      const file = await this.backend.read(path);
      if (file) {
        return { ...file, path };
      }
    }
    return undefined;
  }

  close(): void {
    clearInterval(this.#sweeper);
  }

  /** Whoever writes to a store also clears it. */
  #keepSweeping(): void {
    if (this.#sweeper) {
      return;
    }
    const every = Math.min(Math.max(this.settings.ttlMs || SWEEP_MS.most, SWEEP_MS.least), SWEEP_MS.most);
    this.#sweeper = setInterval(() => void this.#sweep(), every).unref();
    void this.#sweep();
  }

  async #sweep(): Promise<void> {
    if (this.#sweeping) {
      return;
    }
    this.#sweeping = true;
    try {
      await this.backend.deleteExpired();
    } catch (error) {
      createLogger("warn").warn(`Cannot delete expired media: ${messageOf(error)}`);
    }
    this.#sweeping = false;
  }
}

/** Agents with the same settings share a store, and so its connections and its timer. */
const stores = new LRUCache<string, Store>({ ...atMost(MAX_STORES), dispose: (store) => store.close() });

export function storeFor(variables: Env): Store {
  const settings = readStoreSettings(variables);
  const key = JSON.stringify(settings);
  const store = stores.get(key) ?? new Store(settings);
  stores.set(key, store);
  return store;
}

/** A file is gone from the moment that it expires, whenever it is deleted. */
export function refuseExpired(uri: string): void {
  const key = keyIn(uri);
  if (key && key.expiresAt <= Date.now()) {
    throw callError("NOT_FOUND", `${key.path.split("/")[1]} expired at ${new Date(key.expiresAt).toISOString()}.`, {
      hint: "The agent that makes a file says how long it is kept, with MCP_MESH_MEDIA_TTL.",
    });
  }
}

function originIn(host: Host, tool: string | undefined): Partial<FileRecord> {
  const { namespace } = host.config;
  if (tool === undefined) {
    return { namespace };
  }
  const definition = host.find(tool)?.definition;
  return { namespace, tool, restricted: !definition || Boolean(definition.allow || definition.authRequired) };
}

function chunksOf(data: MediaData, filename: string): Iterable<unknown> | AsyncIterable<unknown> {
  if (data instanceof Blob) {
    return data.stream();
  }
  const isStream = typeof data === "object" && data !== null && Symbol.asyncIterator in data;
  return isStream ? data : [bytesOf(data, filename)];
}

function bytesOf(chunk: unknown, filename: string): Uint8Array {
  if (chunk instanceof Uint8Array) {
    return chunk;
  }
  if (typeof chunk === "string") {
    return Buffer.from(chunk);
  }
  throw new MeshError(`The content of ${filename} is not a Buffer, a string, a Blob or a stream of bytes.`, {
    code: "INVALID_INPUT",
  });
}
