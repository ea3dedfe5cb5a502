// A file as a part of a message. Whatever its type, it travels as an `image_url` with a data URL, as in MCP Mesh.

import { UNKNOWN_TYPE } from "../../../protocol/media-types.js";
import type { FilePart, Message, Part, TextPart } from "../chat.js";
import { formatForOpenai } from "./openai-part.js";

export const PDF = "application/pdf";
/** The images that every vendor but Google takes. */
export const COMMON_IMAGES = ["image/png", "image/jpeg", "image/gif", "image/webp"];
export const MAX_TEXT_LENGTH = 50_000;
/** Enough for more than that many characters in any encoding. */
export const MAX_TEXT_BYTES = (MAX_TEXT_LENGTH + 2) * 4;

const TEXT_TYPE = /^text\/|[/+](json|xml|csv|yaml)$/;
const BINARY_TYPE = /^(image|audio|video)\/|^application\/pdf$/;
const SIGNATURES: [RegExp, string][] = [
  [/^\x89PNG\r\n/, "image/png"],
  [/^\xff\xd8\xff/, "image/jpeg"],
  [/^GIF8[79]a/, "image/gif"],
  [/^RIFF.{4}WEBP/s, "image/webp"],
  [/^RIFF.{4}WAVE/s, "audio/wav"],
  [/^%PDF-/, PDF],
];
/** What a file of these types begins with. Several types share a container, so these can only rule a type out. */
const CONTAINERS: [type: RegExp, start: RegExp][] = [
  // Readers of PDF allow other bytes before the signature.
  [/^application\/pdf$/, /%PDF-\d/],
  [/^audio\/wav$/, /^(RF64|RIFX)/],
  [/^audio\/mpeg$/, /^(ID3|\0*\xff[\xe0-\xff])/],
  [/^audio\/(x-)?flac$/, /^(fLaC|ID3)/],
  [/^(audio|video)\/ogg$/, /^OggS/],
  [/^(audio|video)\/webm$/, /^.E\xdf\xa3/],
  [/^(audio|video)\/mp4$|^image\/(hei[cf]|avif)$/, /^.{4}(ftyp|styp|moov|moof|mdat|free|skip|wide)/s],
];
const HEAD_BYTES = 1024;
const ALIASES = new Map([
  ["image/jpg", "image/jpeg"],
  ["audio/mp3", "audio/mpeg"],
  ["audio/x-wav", "audio/wav"],
]);

export interface LoadedFile {
  data: Buffer;
  /** As it was declared. */
  mimeType: string;
  name?: string;
}

/** The content of a part that has its file with it. */
export interface InlineFile {
  mimeType: string;
  base64: string;
  /** In bytes. */
  size: number;
}

export const textPart = (text: string): TextPart => ({ type: "text", text });

export function partsIn({ content = "" }: Message): Part[] {
  return typeof content === "string" ? [textPart(content)] : content;
}

export function isFile(part: Part): part is FilePart {
  return part.type === "image_url";
}

export function isTextType(mimeType: string): boolean {
  return TEXT_TYPE.test(essenceOf(mimeType));
}

/** Whether a file that begins with these bytes is text, as its type says. An image under the name of a text is not. */
export function isText({ data, mimeType }: LoadedFile): boolean {
  return isTextType(mimeType) && (signedTypeOf(data) === undefined || utf8In(data) !== undefined);
}

/** The file in a `data:` URL, in base64 or percent-encoded. Undefined for any other value. */
export function dataUrlIn(url: unknown): LoadedFile | undefined {
  const match = typeof url === "string" ? /^data:([^,]*?)(; *base64)?,/i.exec(url) : null;
  if (!match) {
    return undefined;
  }
  const [head, declared = "", isBase64] = match;
  // Each character stands for one byte here, since the escapes need not be of UTF-8.
  const written = Buffer.from(match.input.slice(head.length)).toString("latin1");
  const content = written.replace(/%([\da-f]{2})/gi, (_escape, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const fallback = isBase64 ? UNKNOWN_TYPE : "text/plain";
  return {
    data: Buffer.from(content, isBase64 ? "base64" : "latin1"),
    mimeType: essenceOf(declared) ? declared : fallback + declared,
  };
}

/** Undefined for an address, which the vendor fetches. */
export function inlineFileIn({ image_url: { url } }: FilePart): InlineFile | undefined {
  const [head, mimeType] = /^data:([^,]*);base64,/.exec(url) ?? [];
  if (!head) {
    return undefined;
  }
  const base64 = url.slice(head.length);
  return { mimeType: mimeType || UNKNOWN_TYPE, base64, size: Buffer.byteLength(base64, "base64") };
}

/** The file as a model is given it: typed, or as text. Undefined if it is of a kind that no model takes. */
export function partFor(file: LoadedFile): Part | undefined {
  const { data, name } = file;
  if (isText(file)) {
    return asText(file, decodeText(file));
  }
  const mimeType = typeOf(data, file.mimeType);
  if (BINARY_TYPE.test(mimeType)) {
    return data.length > 0 ? { ...formatForOpenai(data.toString("base64"), mimeType), _mesh_name: name } : undefined;
  }
  const isFalse = hasFalseType(file);
  const text = isFalse && data.length === 0 ? undefined : utf8In(data);
  return text === undefined ? undefined : asText(isFalse ? { ...file, mimeType: "text/plain" } : file, text);
}

/** Whether the file claims a type that has a signature, and has neither that nor any other that is known. */
export function hasFalseType({ data, mimeType }: LoadedFile): boolean {
  return BINARY_TYPE.test(essenceOf(mimeType)) && typeOf(data, mimeType) === UNKNOWN_TYPE;
}

/** A part that another agent wrote, as `partFor` would have written it. An address stays as it is. */
export function withTrueType(part: FilePart): Part {
  const { mimeType = "", base64 = "" } = inlineFileIn(part) ?? {};
  const head = Buffer.from(base64.slice(0, HEAD_BYTES * 2), "base64");
  if (BINARY_TYPE.test(mimeType) && !isTextType(mimeType) && typeOf(head, mimeType) === mimeType) {
    return part;
  }
  const file = dataUrlIn(part.image_url.url);
  if (!file) {
    return part;
  }
  // A file that no model takes keeps its type only if that is true, so that no vendor's rules let it through.
  const type = hasFalseType(file) ? UNKNOWN_TYPE : file.mimeType;
  const name = part._mesh_name;
  return partFor({ ...file, name }) ?? { ...formatForOpenai(file.data.toString("base64"), type), _mesh_name: name };
}

export function formatBytes(bytes: number): string {
  return `${Number((bytes / 1024 / 1024).toPrecision(3))} MiB`;
}

/** Tells a model of a file that it does not get. */
export function noteOf(file: string, reason: string): TextPart {
  return textPart(`[${file} is not shown: ${reason.replace(/\.$/, "")}.]`);
}

/** For a message that may reach a log or a trace. A server that refuses a file sometimes quotes it. */
export function withoutFileData(text: string): string {
  return text.replace(/(?<=base64,)[\w+/=\\-]+|[A-Za-z\d+/]{64}[A-Za-z\d+/=]*/g, "[data]");
}

/** Vendors refuse a file whose bytes are of another type than it claims, so the bytes win where they are known. */
function typeOf(data: Buffer, declared: string): string {
  const signed = signedTypeOf(data);
  if (signed) {
    return signed;
  }
  const essence = essenceOf(declared);
  const claimed = ALIASES.get(essence) ?? essence;
  const [, start] = CONTAINERS.find(([type]) => type.test(claimed)) ?? [];
  const isPossible = start
    ? start.test(data.toString("latin1", 0, HEAD_BYTES))
    : SIGNATURES.every(([, type]) => type !== claimed);
  return isPossible ? claimed : UNKNOWN_TYPE;
}

function signedTypeOf(data: Buffer): string | undefined {
  const head = data.toString("latin1", 0, 12);
  return SIGNATURES.find(([signature]) => signature.test(head))?.[1];
}

function essenceOf(mimeType: string): string {
  return mimeType.replace(/;.*/s, "").trim().toLowerCase();
}

function asText({ name = "file", mimeType }: LoadedFile, text: string): TextPart {
  const isCut = text.length > MAX_TEXT_LENGTH;
  const shown = text.slice(0, MAX_TEXT_LENGTH).toWellFormed();
  const end = isCut ? `The rest of ${name} is not shown: it is over ${MAX_TEXT_LENGTH} characters` : `End of ${name}`;
  return textPart(`--- ${name} (${essenceOf(mimeType)}) ---\n${shown}\n--- ${end} ---`);
}

function decodeText({ data, mimeType }: LoadedFile): string {
  const byMark = { fffe: "utf-16le", feff: "utf-16be" }[data.toString("hex", 0, 2)];
  const charset = byMark ?? /charset="?([\w-]+)/i.exec(mimeType)?.[1];
  const start = data.subarray(0, MAX_TEXT_BYTES);
  try {
    return charset ? new TextDecoder(charset).decode(start) : (utf8In(data) ?? start.toString("latin1"));
  } catch {
    // The charset is one that Node does not know.
    return start.toString();
  }
}

/** The start of the text, or undefined if the bytes are not text. */
function utf8In(data: Buffer): string | undefined {
  const start = data.subarray(0, MAX_TEXT_BYTES);
  try {
    // What is read of a long file may end inside a character.
    const text = new TextDecoder("utf-8", { fatal: true }).decode(start, { stream: start.length === MAX_TEXT_BYTES });
    return text.includes("\0") ? undefined : text;
  } catch {
    return undefined;
  }
}
