import { MeshError, messageOf } from "../protocol/errors.js";
import { type HeaderMap, isValidHeader } from "../protocol/headers.js";
import { isObject, type JsonObject } from "../protocol/json.js";

const STRINGS_AND_INTEGERS = /"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;

/** A tool's arguments from JSON text. No text means no arguments. */
export function parseArguments(text: string, source: string): JsonObject {
  const refuse = (problem: string, hint: string): MeshError =>
    new MeshError(`${source} ${problem}.`, { code: "INVALID_INPUT", hint });
  const example = `Write them like '{"city": "Lisbon"}', in single quotes for the shell.`;
  let value: unknown;
  try {
    value = JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw refuse(`must be JSON: ${messageOf(error)}`, example);
  }
  if (!isObject(value)) throw refuse("must be a JSON object", example);
  const inexact = text
    .match(STRINGS_AND_INTEGERS)
    ?.find((token) => !token.startsWith('"') && String(Number(token)) !== token);
  if (inexact) throw refuse(`would lose digits of ${inexact}`, "Pass so large a number as a string.");
  return value;
}

/** Headers from `Name: value` lines. */
export function parseHeaders(lines: readonly string[]): HeaderMap {
  const entries = lines.map((line) => {
    const [, name = "", value] = /^\s*([^:\s]+)\s*:\s*(.*?)\s*$/.exec(line) ?? [];
    if (isValidHeader(name, value)) return [name.toLowerCase(), value];
    // The value is not repeated, because it may be a secret.
    throw new MeshError(`A header${name && ` (${name})`} is not valid.`, {
      code: "INVALID_INPUT",
      hint: "Write it as -H 'Name: value'.",
    });
  });
  return Object.fromEntries(entries);
}
