// `meshctl call --save`
import { type FileHandle, open, rm, writeFile } from "node:fs/promises";
import { extname, join } from "node:path";
import type { Readable } from "node:stream";
import { codeOf, MeshError, messageOf } from "../protocol/errors.js";
import { isObject } from "../protocol/json.js";
import { findResourceLinks, type ResourceLink } from "../protocol/links.js";
import { withExtension } from "../protocol/media-types.js";
import type { CallResult } from "../protocol/results.js";
import type { OpenedMedia } from "../runtime/media/types.js";
import { fileError } from "../system/files.js";
import { oneLine } from "../system/terminal.js";

/** At four bytes each, a name and its number still fit in the 255 bytes that file systems allow. */
const MAX_NAME_CHARACTERS = 60;

interface ResultFile {
  name: string;
  read(): Promise<{ content: Buffer | Readable; mimeType: string; name?: string }>;
}

export interface Saving {
  folder: string;
  openLink(link: ResourceLink): Promise<OpenedMedia>;
  note(message: string): void;
}

/** Saves every file that it can, and then throws if there was any that it could not. */
export async function saveFiles(result: CallResult, { folder, openLink, note }: Saving): Promise<void> {
  const linked = findResourceLinks(result).map(
    (link): ResultFile => ({
      name: link.name,
      async read() {
        const { stream, mimeType, name } = await openLink(link);
        // A link without a name has been given the end of its URI.
        return { content: stream, mimeType, name: link.uri.endsWith(`/${link.name}`) ? name : undefined };
      },
    }),
  );
  const files = [...linked, ...result.content.flatMap((item) => inlineFile(item) ?? [])];
  if (files.length === 0) {
    note("The result has no files to save.");
  }
  const failures: string[] = [];
  for (const file of files) {
    try {
      note(`Saved ${await save(file, folder)}`);
    } catch (error) {
      failures.push(oneLine(`Cannot save ${file.name}: ${messageOf(error)}`));
    }
  }
  if (failures.length > 0) {
    throw new MeshError(failures.join("\n"), { code: "FILE_ERROR", hint: "The tool has run." });
  }
}

/** A name that stays in its folder, is not hidden, and cannot be taken for a flag, a device or terminal codes. */
export function safeFileName(given: string, mimeType: string): string {
  const last = given.split(/[/\\]/).at(-1) ?? "";
  const short = [...last].slice(-MAX_NAME_CHARACTERS).join("");
  const plain = short.replace(/[\p{C}\p{Zl}\p{Zp}<>:"|?*]/gu, "_").replace(/^[\s.~-]+|[\s.]+$/g, "");
  const name = /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(plain) ? `_${plain}` : plain;
  return withExtension(name || "file", mimeType);
}

/** Only the text items of a result have been checked, so this trusts no field. */
function inlineFile(item: unknown): ResultFile | undefined {
  if (!isObject(item) || !["image", "audio", "resource"].includes(String(item.type))) {
    return undefined;
  }
  const part = isObject(item.resource) ? item.resource : item;
  const encoded = part.data ?? part.blob;
  return {
    name: typeof part.uri === "string" ? nameIn(part.uri) : String(item.type),
    async read() {
      const mimeType = typeof part.mimeType === "string" ? part.mimeType : "";
      if (typeof encoded === "string" && /^[\w+/\s-]*=*\s*$/.test(encoded)) {
        return { content: Buffer.from(encoded, "base64"), mimeType };
      }
      if (typeof part.text === "string") {
        return { content: Buffer.from(part.text), mimeType: mimeType || "text/plain" };
      }
      throw new Error("It holds neither text nor base64.");
    },
  };
}

function nameIn(uri: string): string {
  const last = uri.split(/[?#]/)[0]?.split(/[/:]/).at(-1) ?? "";
  try {
    return decodeURIComponent(last);
  } catch {
    return last;
  }
}

async function save(file: ResultFile, folder: string): Promise<string> {
  const { content, mimeType, name = file.name } = await file.read();
  try {
    const { handle, path } = await createNew(folder, safeFileName(name, mimeType));
    try {
      await writeFile(handle, content).finally(() => handle.close());
    } catch (error) {
      await rm(path, { force: true });
      throw error;
    }
    return path;
  } finally {
    if (!Buffer.isBuffer(content)) {
      content.destroy();
    }
  }
}

/** Takes `a-2.png` if `a.png` is there. It follows no symbolic link. */
async function createNew(folder: string, name: string): Promise<{ handle: FileHandle; path: string }> {
  const extension = extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let number = 1; ; number++) {
    const path = join(folder, number === 1 ? name : `${stem}-${number}${extension}`);
    try {
      return { handle: await open(path, "wx"), path };
    } catch (error) {
      if (codeOf(error) !== "EEXIST") {
        throw fileError("create", path, error);
      }
    }
  }
}
