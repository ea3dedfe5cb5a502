// What the package exports of media. The code that does the work loads when a file is first stored or read.
import { EventEmitter } from "node:events";
import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import type { ResourceLink } from "../../protocol/links.js";
import { MEDIA_KEYWORD } from "../../protocol/media-types.js";
import type { Env } from "../../system/env.js";
import type {
  DownloadedMedia,
  MediaData,
  MediaReadOptions,
  MediaSource,
  MediaStore,
  MediaUploadResult,
  OpenedMedia,
  SaveUploadOptions,
  UploadedFile,
} from "./types.js";

const load = () => import("./media.js");

/** The store that these variables describe, over those of the process. Without any, it is the running agent's. */
class ConfiguredStore implements MediaStore {
  readonly #variables: Env | undefined;

  constructor(variables?: Record<string, string | undefined>) {
    this.#variables = variables;
  }

  async upload(data: MediaData, filename: string, mimeType?: string): Promise<string> {
    return (await store(data, filename, mimeType, this.#variables)).uri;
  }

  async fetch(source: MediaSource, options?: MediaReadOptions): Promise<DownloadedMedia> {
    return (await load()).mediaFor(this.#variables).download(source, options);
  }

  async open(source: MediaSource, options?: MediaReadOptions): Promise<OpenedMedia> {
    return (await load()).mediaFor(this.#variables).open(source, options);
  }

  async exists(source: MediaSource): Promise<boolean> {
    return (await load()).mediaFor(this.#variables).exists(source);
  }
}

/** A store in a folder. An argument that is left out comes from its variable. No agent serves its files. */
export class LocalMediaStore extends ConfiguredStore {
  constructor(basePath?: string, prefix?: string) {
    super({
      MCP_MESH_MEDIA_STORAGE: "local",
      MCP_MESH_MEDIA_STORAGE_PATH: basePath,
      MCP_MESH_MEDIA_STORAGE_PREFIX: prefix,
    });
  }
}

/** A store in an S3 bucket, likewise. */
export class S3MediaStore extends ConfiguredStore {
  constructor(bucket?: string, endpoint?: string, prefix?: string) {
    super({
      MCP_MESH_MEDIA_STORAGE: "s3",
      MCP_MESH_MEDIA_STORAGE_BUCKET: bucket,
      MCP_MESH_MEDIA_STORAGE_ENDPOINT: endpoint,
      MCP_MESH_MEDIA_STORAGE_PREFIX: prefix,
    });
  }
}

const OWN_STORE = new ConfiguredStore();

/** The agent's own store, which `uploadMedia` and `downloadMedia` use. */
export function getMediaStore(): MediaStore {
  return OWN_STORE;
}

/** Stores a file, and gives its URI. The type is guessed from the name if it is left out. */
export function uploadMedia(data: MediaData, filename: string, mimeType?: string): Promise<string> {
  return OWN_STORE.upload(data, filename, mimeType);
}

/** Reads a file into memory, from the agent's own store or else from the agent that made it. */
export function downloadMedia(source: MediaSource, options?: MediaReadOptions): Promise<DownloadedMedia> {
  return OWN_STORE.fetch(source, options);
}

/** The same as a stream, for a large file. */
export function openMedia(source: MediaSource, options?: MediaReadOptions): Promise<OpenedMedia> {
  return OWN_STORE.open(source, options);
}

/** A link for a tool to return. */
export function mediaResult(
  uri: string,
  name: string,
  mimeType: string,
  description?: string,
  size?: number,
): ResourceLink {
  const link: ResourceLink = { type: "resource_link", uri, name, mimeType };
  if (description !== undefined) {
    link.description = description;
  }
  if (size !== undefined) {
    link.size = size;
  }
  return link;
}

/** Stores a file, and gives a link to it. The link's `name` is the file's unless one is given. */
export async function createMediaResult(
  data: MediaData,
  filename: string,
  mimeType?: string,
  name?: string,
  description?: string,
): Promise<ResourceLink> {
  const stored = await store(data, filename, mimeType);
  return mediaResult(stored.uri, name ?? filename, stored.mimeType, description, stored.size);
}

/** The arguments of `createMediaResult`, kept for later. */
export class MediaResult {
  constructor(
    readonly data: MediaData,
    readonly filename: string,
    readonly mimeType?: string,
    readonly name?: string,
    readonly description?: string,
  ) {}

  toResourceLink(): Promise<ResourceLink> {
    return createMediaResult(this.data, this.filename, this.mimeType, this.name, this.description);
  }

  /**
   * A tool that returned this object would otherwise send each byte as a number.
   * @internal
   */
  toJSON(): never {
    throw new MeshError(`The MediaResult for ${this.filename} has not been stored.`, {
      code: "INVALID_RESULT",
      hint: "Return what its toResourceLink() gives.",
    });
  }
}

/** Stores a file from a web form, and gives its URI. */
export async function saveUpload(file: UploadedFile, options?: SaveUploadOptions): Promise<string> {
  return (await saveUploadResult(file, options)).uri;
}

/** The same, with the file's name, type and size. */
export async function saveUploadResult(file: UploadedFile, options?: SaveUploadOptions): Promise<MediaUploadResult> {
  const { data, name, mimeType } = partsOf(file);
  return store(data, options?.filename ?? name, options?.mimeType ?? mimeType);
}

/** An optional parameter that takes a file's URI. `type` tells callers what to send, such as `image/*`. */
export function mediaParam(type = "*/*"): z.ZodOptional<z.ZodString> {
  // The mark is on the inner schema, where a later `.describe()` does not reach.
  const uri = z.string().meta({ [MEDIA_KEYWORD]: type });
  return uri.optional().describe(`[media:${type}]`);
}

function partsOf(file: UploadedFile): { data: MediaData; name: string; mimeType?: string } {
  if (typeof file !== "object" || file === null) {
    throw new MeshError("No file was uploaded.", { code: "INVALID_INPUT" });
  }
  if (file instanceof Blob) {
    return { data: file, name: file.name, mimeType: file.type };
  }
  return "originalname" in file ? { data: file.buffer, name: file.originalname, mimeType: file.mimetype } : file;
}

async function store(data: MediaData, name: string, mimeType?: string, variables?: Env): Promise<MediaUploadResult> {
  // A stream that fails before it is read would end the process. Reading it reports the same error.
  if (data instanceof EventEmitter) {
    data.on("error", () => {});
  }
  return (await load()).mediaFor(variables).upload(data, name, mimeType);
}
