import { isObject, tryParseJson } from "../../protocol/json.js";
import type { OpenedMedia } from "./types.js";

/** What is kept beside each file that meshctl stores. A file without one is never deleted or served. */
export interface FileRecord {
  version: 1;
  mimeType: string;
  /** The name that it was given, of which its key keeps only the ASCII. */
  filename?: string;
  /** That of the agent which made it. */
  namespace?: string;
  /** The tool that made it, whose access rules say who may read it. */
  tool?: string;
  /** That tool had such rules. */
  restricted?: boolean;
}

/** A file as a store or its maker gives it, which may not know its name. */
export interface FoundFile extends Omit<OpenedMedia, "name"> {
  name?: string;
}

export interface StoredFile extends Omit<OpenedMedia, "name"> {
  record?: FileRecord;
}

/** A folder or a bucket. Its files have paths, which begin after the prefix. */
export interface Backend {
  uriOf(path: string): string;
  /** The paths that a URI may stand for. There are none if it is outside the store. */
  pathsOf(uri: string): string[];
  /** Leaves nothing behind if it fails. */
  write(path: string, content: AsyncIterable<Uint8Array>, record: FileRecord): Promise<void>;
  /** Undefined if there is no such file. */
  read(path: string): Promise<StoredFile | undefined>;
  deleteExpired(): Promise<void>;
  /** Throws if the store cannot be used. */
  check(): Promise<void>;
}

export function parseRecord(text: string): FileRecord | undefined {
  const record = tryParseJson(text);
  const isRecord = isObject(record) && record.version === 1 && typeof record.mimeType === "string";
  return isRecord ? (record as unknown as FileRecord) : undefined;
}
