import { MeshError, messageOf } from "../protocol/errors.js";
import { readExactJson } from "../protocol/exact-json.js";
import { type HeaderMap, isValidHeader } from "../protocol/headers.js";
import { excessOf, isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";

/** The request and its `params`. */
const ENVELOPE_LEVELS = 2;

/** A tool's arguments from JSON text. No text means no arguments. */
export function parseArguments(text: string, source: string): JsonObject {
  const refuse = (problem: string, hint: string): MeshError =>
    new MeshError(`${source} ${problem}.`, { code: "INVALID_INPUT", hint });
  const example = `Write them like {"city": "Lisbon"}, with no comments or trailing commas, and in single quotes for a shell.`;
  const excess = excessOf(text, LIMITS.depth - ENVELOPE_LEVELS);
  if (excess) {
    throw refuse(`cannot be sent: the JSON ${excess}`, "Pass such a value as a string.");
  }
  let value: unknown;
  try {
    value = JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw refuse(`must be JSON: ${messageOf(error)}`, example);
  }
  if (!isObject(value)) {
    throw refuse("must be a JSON object", example);
  }
  // The first reading was for the wording of its error. This one keeps every number as it is written.
  return (readExactJson(text).value ?? value) as JsonObject;
}

/** Headers from `Name: value` lines. */
export function parseHeaders(lines: readonly string[]): HeaderMap {
  const entries = lines.map((line) => {
    const [, name = "", value] = /^([^:\s]+)\s*:\s*(.*)$/s.exec(line.trim()) ?? [];
    if (isValidHeader(name, value)) {
      return [name.toLowerCase(), value];
    }
    // The value is not repeated, because it may be a secret.
    throw new MeshError(`A header${name && ` (${name})`} is not valid.`, {
      code: "INVALID_INPUT",
      hint: "Write it as -H 'Name: value'.",
    });
  });
  return Object.fromEntries(entries);
}
