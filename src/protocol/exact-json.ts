// JSON whose numbers survive. `JSON.parse` rounds 1234567890123456789, which is often somebody's id.
import { ExactNumber, numberMark, restoreNumbers, writeJson } from "./exact-number.js";
import { type Checked, endOfString, excessOf, tryParseJson } from "./json.js";
import { LIMITS } from "./limits.js";

export { ExactNumber, restoreNumbers, writeJson };

/** A double holds any number that is written in this many characters or fewer, unless it has an exponent. */
const SAFE_LENGTH = 15;
const NUMBER = /^-?(0|[1-9]\d*)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const INTEGER = /^-?\d+$/;
/** The time to make a bigint grows faster than its length. */
const MAX_BIGINT_DIGITS = 4096;
const MAX_PRECISION = 100;

/** Is told of a number that JavaScript has no value for, and that has become the nearest double. */
export type OnRounded = (written: string) => void;

/** As `readJson`, for a message that is passed on: a number that a double would change becomes an `ExactNumber`. */
export function readExactJson(text: string, levels: number = LIMITS.depth): Checked {
  const excess = excessOf(text, levels);
  if (excess) {
    return { excess };
  }
  const value = tryParseJson(text);
  const places = value === undefined ? [] : inexactPlaces(text);
  return { value: places.length === 0 ? value : parseWithExact(text, places) };
}

export function isSameJson(one: unknown, other: unknown): boolean {
  return writeJson(one) === writeJson(other);
}

/** The value as another agent would receive it. */
export function copyThroughJson(value: unknown): unknown {
  const text: string | undefined = writeJson(value);
  return text === undefined ? undefined : parseWithExact(text, inexactPlaces(text));
}

/**
 * Makes a value fit for a user's code, in place. An `ExactNumber` that is an integer becomes a bigint. Any other becomes
 * the nearest double if there is an `onRounded` to tell, and else stays as its digits in a string.
 */
export function toJavaScript(value: unknown, onRounded?: OnRounded): unknown {
  if (typeof value !== "object" || value === null) {
    return value;
  }
  if (value instanceof ExactNumber) {
    return nativeNumber(value.text, onRounded);
  }
  const container = value as Record<string | number, unknown>;
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const child = container[key];
    if (child instanceof ExactNumber) {
      container[key] = nativeNumber(child.text, onRounded);
    } else if (typeof child === "object") {
      toJavaScript(child, onRounded);
    }
  }
  return value;
}

function nativeNumber(text: string, onRounded: OnRounded | undefined): bigint | number | string {
  if (INTEGER.test(text) && text.length <= MAX_BIGINT_DIGITS) {
    return BigInt(text);
  }
  const nearest = Number(text);
  // C prints 0.1 as 0.10000000000000001. That is the same double with more digits, so nothing is lost.
  const { digits } = decimalOf(text);
  const precision = Math.min(Math.max(digits.length, 1), MAX_PRECISION);
  if (Number.isFinite(nearest) && isSameDecimal(nearest.toPrecision(precision), text)) {
    return nearest;
  }
  onRounded?.(text);
  return onRounded ? nearest : text;
}

type Place = [start: number, end: number];

/** Where a valid JSON text has numbers that a double would change. */
function inexactPlaces(text: string): Place[] {
  const places: Place[] = [];
  for (let at = 0; at < text.length; at++) {
    const sign = text[at] as string;
    if (sign === '"') {
      at = endOfString(text, at);
    } else if (sign === "-" || isDigit(sign)) {
      const start = at;
      let hasExponent = false;
      for (let next = text[at + 1]; next !== undefined && isInNumber(next); next = text[++at + 1]) {
        hasExponent ||= next === "e" || next === "E";
      }
      if ((hasExponent || at - start >= SAFE_LENGTH) && !survives(text.slice(start, at + 1))) {
        places.push([start, at + 1]);
      }
    }
  }
  return places;
}

const isDigit = (sign: string): boolean => sign >= "0" && sign <= "9";
const isInNumber = (sign: string): boolean =>
  isDigit(sign) || sign === "." || sign === "e" || sign === "E" || sign === "+" || sign === "-";

/** Whether the number is the same once it has been a double and is written again. */
function survives(written: string): boolean {
  const nearest = Number(written);
  const rewritten = String(nearest);
  if (rewritten === written) {
    return true;
  }
  // JavaScript writes an integer from 1e21 on with an exponent, which other languages read as a float.
  return Number.isFinite(nearest) && !INTEGER.test(written) && isSameDecimal(rewritten, written);
}

function isSameDecimal(one: string, other: string): boolean {
  const first = decimalOf(one);
  const second = decimalOf(other);
  return first.digits === second.digits && (first.digits === "" || first.exponent === second.exponent);
}

/** A number's significant digits, and the power of ten that stands before the first. */
function decimalOf(written: string): { digits: string; exponent: number } {
  const [, whole = "", fraction = "", exponent = "0"] = NUMBER.exec(written) ?? [];
  const all = whole + fraction;
  let start = 0;
  let end = all.length;
  while (start < end && all[start] === "0") {
    start++;
  }
  while (end > start && all[end - 1] === "0") {
    end--;
  }
  return { digits: all.slice(start, end), exponent: Number(exponent) + whole.length - start };
}

/** Node 20's `JSON.parse` does not show a reviver the source, so those numbers go through it as marked strings. */
function parseWithExact(text: string, places: Place[]): unknown {
  if (places.length === 0) {
    return JSON.parse(text);
  }
  const prefix = numberMark();
  let marked = "";
  let position = 0;
  for (const [start, end] of places) {
    marked += `${text.slice(position, start)}"${prefix}${text.slice(start, end)}"`;
    position = end;
  }
  return JSON.parse(marked + text.slice(position), (_key, value) =>
    typeof value === "string" && value.startsWith(prefix) ? new ExactNumber(value.slice(prefix.length)) : value,
  );
}
