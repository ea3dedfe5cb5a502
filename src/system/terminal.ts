import { stripVTControlCharacters, styleText } from "node:util";
import { MeshError, messageOf } from "../protocol/errors.js";

import { writeJson } from "../protocol/exact-json.js";

export type Style = Parameters<typeof styleText>[0];

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it removes
const CONTROLS = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

/** Text from outside, without the escapes and controls that a terminal would obey. */
export function printable(text: string): string {
  return stripVTControlCharacters(text).replace(CONTROLS, "");
}

/** JSON that is safe to show: `JSON.stringify` escapes only the controls below space. */
export function printableJson(value: unknown, indent?: number): string {
  return escapeControls(writeJson(value, indent));
}

/** Spells out the controls in the strings of a JSON text. */
export function escapeControls(json: string): string {
  const escaped = (control: string): string => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return json.replace(CONTROLS, escaped);
}

/** Colours text that is bound for a terminal, and leaves it plain for pipes and files. */
export function paint(style: Style, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return stream.isTTY && stream.hasColors() ? styleText(style, text, { validateStream: false }) : text;
}

/** What failed and what to do about it. The stack is for `--debug`. */
export function describeError(error: unknown, debug = false): string {
  const lines = [`Error: ${messageOf(error)}`];
  if (error instanceof MeshError && error.hint) {
    lines.push(error.hint);
  }
  for (let each = error; debug && each instanceof Error; each = each.cause) {
    lines.push(each.stack ?? "");
  }
  return printable(lines.join("\n"));
}

export function oneLine(text: string): string {
  return printable(text).replace(/\s+/g, " ");
}

/** One word of a command that a user may paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w./:,-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
