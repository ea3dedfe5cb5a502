import { MeshError } from "../protocol/errors.js";
import { readBytes } from "./files.js";

/** Reads a file that a person wrote: UTF-8 or UTF-16, with or without a byte-order mark, with any line ending. */
export function readTextFile(path: string, maxBytes?: number): string {
  return decodeText(readBytes(path, maxBytes), path);
}

/** For finding ASCII in a file that another program will read, which may know more encodings than we do. */
export function skimTextFile(path: string): string {
  const bytes = readBytes(path, Number.POSITIVE_INFINITY);
  try {
    return decodeText(bytes, path);
  } catch {
    return bytes.toString("latin1");
  }
}

export function decodeText(bytes: Buffer, source: string): string {
  const encoding = detectEncoding(bytes);
  const refuse = (where: string): MeshError =>
    new MeshError(`${source} is not UTF-8 or UTF-16 text${where}.`, {
      code: "INVALID_INPUT",
      hint: "Save it as UTF-8.",
    });

  let text: string;
  try {
    const littleEndian = encoding === "utf-16be" ? Buffer.from(bytes).swap16() : bytes;
    text = new TextDecoder(encoding === "utf-8" ? "utf-8" : "utf-16le", { fatal: true }).decode(littleEndian);
  } catch {
    // A legacy code page cannot be told from its bytes, and a guess would change values in silence.
    const [before = ""] = bytes.toString("utf8").split("\ufffd");
    throw refuse(encoding === "utf-8" ? ` (line ${before.split("\n").length})` : "");
  }
  if (text.includes("\0")) {
    throw refuse("");
  }
  return text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

function detectEncoding([first, second]: Buffer): "utf-8" | "utf-16le" | "utf-16be" {
  // Without a mark, the zero byte of an ASCII first character gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) {
    return "utf-16le";
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return "utf-16be";
  }
  return "utf-8";
}
