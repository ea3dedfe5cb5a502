import { ExactNumber, writeJson } from "./exact-number.js";
import { LIMITS } from "./limits.js";

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

/** The parsed value, or undefined (which JSON cannot express) if the text is not JSON. */
export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export interface Checked {
  /** Undefined if the text is over a limit, or is not JSON. */
  value?: unknown;
  /** The limit that it is over, worded to follow a subject: "nests deeper than 256 levels". */
  excess?: string;
}

/** Parses a message from outside, unless it would overflow the stack of what reads it, or fill the memory. */
export function readJson(text: string, levels: number = LIMITS.depth): Checked {
  const excess = excessOf(text, levels);
  return excess ? { excess } : { value: tryParseJson(text) };
}

/** The same for a value that something else has parsed. */
export function checkDepth(value: unknown, levels: number = LIMITS.depth): Checked {
  return nestsDeeperThan(value, levels) ? { excess: tooDeep(levels) } : { value };
}

const tooDeep = (levels: number): string => `nests deeper than ${levels} levels`;

/** The limit that a JSON text is over, found without parsing it. */
export function excessOf(text: string, levels: number = LIMITS.depth): string | undefined {
  if (text.length <= levels) {
    return undefined;
  }
  const allowed = Math.max(LIMITS.containers, Math.floor(text.length / LIMITS.charactersPerContainer));
  let depth = 0;
  let containers = 0;
  for (let at = 0; at < text.length; at++) {
    const sign = text[at];
    if (sign === '"') {
      at = endOfString(text, at);
    } else if (sign === "]" || sign === "}") {
      depth--;
    } else if (sign === "[" || sign === "{") {
      depth++;
      containers++;
      if (depth > levels) {
        return tooDeep(levels);
      }
      if (containers > allowed) {
        return `holds more than ${allowed} arrays and objects`;
      }
    }
  }
  return undefined;
}

/** The position of the quote that closes the string which opens at `start`. */
export function endOfString(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote !== -1; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - backslashes - 1] === "\\") {
      backslashes++;
    }
    if (backslashes % 2 === 0) {
      return quote;
    }
  }
  return text.length;
}

/** A value from outside as part of a message. `String` throws on an object with a key named `toString`. */
export function asText(value: unknown): string {
  if (typeof value !== "object") {
    return String(value);
  }
  return nestsDeeperThan(value, LIMITS.depth) ? "…" : writeJson(value);
}

function nestsDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) {
    return false;
  }
  if (levels === 0) {
    return true;
  }
  for (const child of Array.isArray(value) ? value : Object.values(value)) {
    if (nestsDeeperThan(child, levels - 1)) {
      return true;
    }
  }
  return false;
}
