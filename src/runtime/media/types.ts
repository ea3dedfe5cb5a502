import type { Readable } from "node:stream";

/** A file's content. A string is stored as UTF-8, and a stream is never held in memory as a whole. */
export type MediaData = Uint8Array | string | Blob | AsyncIterable<Uint8Array | string>;

/** A URI, a link in any of its forms, or a tool's result with one link in it. */
export type MediaSource = unknown;

export interface MediaReadOptions {
  /** Refuses a larger file. Default: MCP_MESH_MEDIA_MAX_BYTES, and at most 128 MiB for a file that is read into memory. */
  maxBytes?: number;
  /** Ends the transfer. Default: the signal of the call being served. */
  signal?: AbortSignal;
  /** Sent if the file is read from the agent that made it, such as a token that its tool requires. Default: none. */
  headers?: Record<string, string>;
}

export interface DownloadedMedia {
  data: Buffer;
  mimeType: string;
}

export interface OpenedMedia {
  /** Read it to its end, or destroy it. */
  stream: Readable;
  /** Its link's name, or else the one that it was stored with. It is a sender's text, so it is not safe as a path. */
  name: string;
  mimeType: string;
  /** In bytes. */
  size: number;
}

export interface MediaUploadResult {
  uri: string;
  name: string;
  mimeType: string;
  /** In bytes. */
  size: number;
}

/** A place for files, which names each by a URI. */
export interface MediaStore {
  /** Stores a file under a new URI. The type is guessed from the name if it is left out. */
  upload(data: MediaData, filename: string, mimeType?: string): Promise<string>;
  /** Reads a file into memory. */
  fetch(source: MediaSource, options?: MediaReadOptions): Promise<DownloadedMedia>;
  /** Reads a file as a stream. */
  open(source: MediaSource, options?: MediaReadOptions): Promise<OpenedMedia>;
  exists(source: MediaSource): Promise<boolean>;
}

/** A file from a web form: multer's, a `File`, or the parts of one. */
export type UploadedFile =
  | { buffer: Uint8Array; originalname: string; mimetype?: string }
  | { data: MediaData; name: string; mimeType?: string }
  | (Blob & { name: string });

export interface SaveUploadOptions {
  /** Default: the name that the client sent. */
  filename?: string;
  /** Default: the type that the client sent, or else a guess from the name. */
  mimeType?: string;
}
