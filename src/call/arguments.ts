import { MeshError, messageOf } from "../protocol/errors.js";
import { type HeaderMap, isValidHeader } from "../protocol/headers.js";
import { endOfString, excessOf, isObject, type JsonObject } from "../protocol/json.js";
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
  const inexact = findInexact(text);
  if (inexact) {
    throw refuse(`would lose digits of ${inexact.slice(0, 40)}`, "Pass so large a number as a string.");
  }
  return value;
}

/** The first integer that a double cannot hold, or number that would be sent as null. */
function findInexact(json: string): string | undefined {
  const tokens = /"|-?\d[\d.eE+-]*/g;
  for (let match = tokens.exec(json); match; match = tokens.exec(json)) {
    const [token] = match;
    if (token === '"') {
      tokens.lastIndex = endOfString(json, match.index) + 1;
    } else if (/^-?\d{16,}$/.test(token) ? String(Number(token)) !== token : !Number.isFinite(Number(token))) {
      return token;
    }
  }
  return undefined;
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
