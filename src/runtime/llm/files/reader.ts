// Reads the files that a user attaches or a tool returns, and makes parts of a message of them.
import { callError } from "../../../protocol/call-errors.js";
import { codeOf, MeshError } from "../../../protocol/errors.js";
import { writeJson } from "../../../protocol/exact-json.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import { contentWithLinks, findResourceLinks, type ResourceLink, toResourceLink } from "../../../protocol/links.js";
import { guessMimeType } from "../../../protocol/media-types.js";
import type { Host } from "../../host.js";
import { nameIn } from "../../media/keys.js";
import type { Principal } from "../../media/reader.js";
import type { Part } from "../chat.js";
import {
  dataUrlIn,
  formatBytes,
  hasFalseType,
  isFile,
  isText,
  isTextType,
  type LoadedFile,
  MAX_TEXT_BYTES,
  noteOf,
  partFor,
  textPart,
} from "./parts.js";

/** Who reads, and for whom. */
export interface Reading {
  /** Default: the running agent. */
  host?: Host;
  /** Another agent that the files are read for, and whose rights count too. */
  principal?: Principal;
  signal?: AbortSignal;
}

/** A file that has yet to be read: a link, or bytes that are at hand. */
type Source = { link: ResourceLink } | { file: LoadedFile; uri?: string };

interface NamedPart {
  part: Part;
  name: string | undefined;
}

const MAX_NAME_LENGTH = 200;
/** A model gets these in place of the error's message, which may name folders and other agents' rules. */
const REASONS = new Map([
  ["NOT_FOUND", "it does not exist or has expired"],
  ["ACCESS_DENIED", "it is outside the media store, or its maker does not allow it to be read"],
  ["TOO_LARGE", "it is too large"],
  ["UNSUPPORTED_MEDIA", "it is empty, is not what its type says, or is of a type that models do not take"],
]);

/** The bytes of files that one conversation holds. Base64 adds a third, and each turn has to fit into one call. */
export function roomForFiles(host: Host | undefined): number {
  return Math.floor(Math.min(LIMITS.modelFileBytes, ((host?.config.maxBodyBytes ?? Infinity) * 5) / 8));
}

/** Reads the files of one message, one after another and within the limits. */
export class FileReader {
  readonly #reading: Reading;
  #bytesLeft: number;
  #filesLeft: number = LIMITS.modelFilesPerResult;

  constructor(reading: Reading) {
    this.#reading = reading;
    this.#bytesLeft = roomForFiles(reading.host);
  }

  /** The entries of `media`, and the addresses of those that have one. Throws for an entry that cannot be given to a model. */
  async attachments(media: readonly unknown[]): Promise<{ parts: Part[]; addresses: string[] }> {
    const parts: Part[] = [];
    const addresses: string[] = [];
    for (const [position, entry] of media.entries()) {
      for (const source of await sourcesIn(entry, `media[${position}]`)) {
        const { part, name } = await this.#read(source);
        parts.push(part);
        if ("link" in source) {
          // The URIs of files with names in other scripts all end alike.
          const { uri } = source.link;
          addresses.push(uri.endsWith(`/${name}`) ? uri : `${uri} (${name})`);
        }
      }
    }
    return { parts, addresses };
  }

  /**
   * The content items of a result, and then the links that are anywhere in `data`. A file that cannot be read becomes a
   * note. With `labelled`, a line before each file gives its name and its URI.
   */
  async content(items: readonly unknown[], data: unknown, labelled: boolean): Promise<Part[]> {
    const listed = new Set(items.map((item) => toResourceLink(item)?.uri));
    const further = findResourceLinks(data).filter(({ uri }) => !listed.has(uri));
    const parts: Part[] = [];
    for (const item of [...items, ...further]) {
      const source = sourceOf(item);
      if (!source) {
        parts.push(textPart(textOfItem(item)));
        continue;
      }
      const read = await this.#readOrExplain(source);
      if (typeof read === "string") {
        parts.push(noteOf(labelOf(source), read));
      } else {
        parts.push(...(labelled ? [textPart(`[${labelOf(source, read.name)}]`), read.part] : [read.part]));
      }
    }
    return parts;
  }

  async #readOrExplain(source: Source): Promise<NamedPart | string> {
    if (this.#filesLeft-- <= 0) {
      return `only the first ${LIMITS.modelFilesPerResult} files of a result are read`;
    }
    try {
      return await this.#read(source);
    } catch (error) {
      this.#reading.signal?.throwIfAborted();
      const reason = REASONS.get(String(codeOf(error))) ?? "it could not be read";
      this.#reading.host?.log.debug(`A file of a tool's result is not shown to the model: ${reason}`);
      return reason;
    }
  }

  async #read(source: Source): Promise<NamedPart> {
    const file = "link" in source ? await this.#download(source.link) : source.file;
    const name = file.name?.slice(0, MAX_NAME_LENGTH).toWellFormed();
    if (!isText(file)) {
      this.#checkRoom(name, file.data.length);
    }
    const part = partFor({ ...file, name });
    if (!part) {
      throw new MeshError(`${name ?? "The file"} ${whyUnsupported(file)}.`, { code: "UNSUPPORTED_MEDIA" });
    }
    this.#bytesLeft -= isFile(part) ? file.data.length : Buffer.byteLength(part.text);
    return { part, name };
  }

  /** Of a text, only as much is read as a model is shown. */
  async #download(link: ResourceLink): Promise<LoadedFile> {
    const { host, principal, signal } = this.#reading;
    const { mediaFor, mediaOf } = await import("../../media/media.js");
    const media = host ? mediaOf(host) : mediaFor(undefined);
    const { stream, size, mimeType, name } = await media.open(link, { signal }, principal);
    try {
      let wanted = isTextType(mimeType) ? Math.min(size, MAX_TEXT_BYTES) : size;
      this.#checkRoom(name, wanted);
      const chunks: Buffer[] = [];
      let length = 0;
      for await (const chunk of stream) {
        chunks.push(chunk);
        length += chunk.length;
        if (length >= wanted && wanted < size) {
          if (isText({ data: Buffer.concat(chunks), mimeType })) {
            break;
          }
          wanted = size;
          this.#checkRoom(name, wanted);
        }
      }
      return { data: Buffer.concat(chunks), mimeType, name };
    } finally {
      stream.destroy();
    }
  }

  #checkRoom(name: string | undefined, size: number): void {
    if (size > this.#bytesLeft) {
      const limit = formatBytes(roomForFiles(this.#reading.host));
      throw callError("TOO_LARGE", `${name ?? "The file"} does not fit: a model is given ${limit} of files in all.`);
    }
  }
}

function whyUnsupported(file: LoadedFile): string {
  if (file.data.length === 0) {
    return "is empty";
  }
  return hasFalseType(file)
    ? `is said to be ${file.mimeType}, but does not begin as such a file does`
    : `is of the type ${file.mimeType}, which models do not take`;
}

/** The items of a tool's value that is made of content items. Undefined for a value that is data. */
export function itemsIn(value: unknown): unknown[] | undefined {
  if (isObject(value) && value.type === "multi_content") {
    const items = value.content ?? value.items;
    return Array.isArray(items) ? items : undefined;
  }
  // A link with other data beside it stays JSON, so that the model sees that data too.
  const items = Array.isArray(value) ? value : [value];
  const isInline = (item: unknown): boolean => !toResourceLink(item) && sourceOf(item) !== undefined;
  return contentWithLinks(value) ?? (items.some(isInline) ? items : undefined);
}

/** A whole MCP result as the value that a plain call gives for several items. Any other value stays as it is. */
export function withoutEnvelope(result: unknown): unknown {
  const isWhole = isObject(result) && result.type === undefined && Array.isArray(result.content);
  return isWhole ? { type: "multi_content", content: result.content } : result;
}

/** The file of a content item. Undefined for text, and for anything that is no item. */
function sourceOf(item: unknown): Source | undefined {
  const link = toResourceLink(item);
  if (!isObject(item)) {
    return undefined;
  }
  if (link) {
    const file = dataUrlIn(link.uri);
    return file ? { file: { ...file, name: typeof item.name === "string" ? item.name : undefined } } : { link };
  }
  const { type, data, mimeType, resource } = item;
  if ((type === "image" || type === "audio") && typeof data === "string" && typeof mimeType === "string") {
    return { file: { data: Buffer.from(data, "base64"), mimeType } };
  }
  if (type !== "resource" || !isObject(resource) || typeof resource.blob !== "string") {
    return undefined;
  }
  const uri = typeof resource.uri === "string" && !resource.uri.startsWith("data:") ? resource.uri : undefined;
  const name = uri && nameIn(uri);
  const declared = typeof resource.mimeType === "string" ? resource.mimeType : guessMimeType(name ?? "");
  return { file: { data: Buffer.from(resource.blob, "base64"), mimeType: declared, name }, uri };
}

function textOfItem(item: unknown): string {
  if (!isObject(item)) {
    return typeof item === "string" ? item : writeJson(item ?? null);
  }
  const { text } = item.type === "resource" && isObject(item.resource) ? item.resource : item;
  const isText = typeof text === "string" && (item.type === "text" || item.type === "resource");
  return isText ? text : writeJson(item);
}

/** `trueName` is known once the file has been read. */
function labelOf(source: Source, trueName?: string): string {
  const { name: given, mimeType } = "link" in source ? source.link : source.file;
  const name = trueName ?? given;
  const { uri, description }: Partial<ResourceLink> = "link" in source ? source.link : source;
  const address = uri?.startsWith("data:") ? undefined : uri;
  const words = ["File", name?.slice(0, MAX_NAME_LENGTH), mimeType && `(${mimeType})`, address && `at ${address}`];
  return words.filter(Boolean).join(" ") + (description ? ` (${description})` : "");
}

/** The files of one entry of `media`. */
async function sourcesIn(entry: unknown, place: string): Promise<Source[]> {
  if (entry instanceof Blob) {
    const name = entry instanceof File ? entry.name : undefined;
    if (entry.size > LIMITS.modelFileBytes) {
      throw callError("TOO_LARGE", `${place} is over the ${formatBytes(LIMITS.modelFileBytes)} that a model is given.`);
    }
    const mimeType = entry.type || guessMimeType(name ?? "");
    return [{ file: { data: Buffer.from(await entry.arrayBuffer()), mimeType, name } }];
  }
  const items = (itemsIn(withoutEnvelope(entry)) ?? []).flatMap((item) => attachedItem(item) ?? []);
  const found = items.length > 0 ? items : findResourceLinks(entry).map((link) => ({ link }));
  if (found.length > 0) {
    return found;
  }
  const file = isObject(entry) ? fileIn(entry) : dataUrlIn(entry);
  if (file) {
    return [{ file }];
  }
  const uri = isObject(entry) ? entry.uri : entry;
  if (typeof uri === "string" && uri !== "" && !uri.startsWith("data:")) {
    const { name, mimeType } = isObject(entry) ? entry : ({} as JsonObject);
    return [{ link: toResourceLink({ type: "resource_link", uri, name, mimeType }) as ResourceLink }];
  }
  throw new MeshError(`${place} is not a URI, a link, a result with files, or { data, mimeType } with a Buffer.`, {
    code: "INVALID_INPUT",
  });
}

/** In a result that the user attaches, an embedded text is one of the files. */
function attachedItem(item: unknown): Source | undefined {
  const resource = isObject(item) && item.type === "resource" ? item.resource : undefined;
  if (!isObject(resource) || typeof resource.text !== "string") {
    return sourceOf(item);
  }
  const name = nameIn(String(resource.uri));
  return { file: { data: Buffer.from(resource.text), mimeType: "text/plain", name } };
}

function fileIn({ data, mimeType: given, name: named }: JsonObject): LoadedFile | undefined {
  const name = typeof named === "string" ? named : undefined;
  const mimeType = typeof given === "string" ? given : guessMimeType(name ?? "");
  if (data instanceof Uint8Array) {
    return { data: Buffer.from(data.buffer, data.byteOffset, data.length), mimeType, name };
  }
  // For any other type, a string is more likely base64 than the content, and a guess could send garbage.
  return typeof data === "string" && isTextType(mimeType) ? { data: Buffer.from(data), mimeType, name } : undefined;
}
