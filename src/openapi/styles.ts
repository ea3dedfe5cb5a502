// How a value is written in a path, a query, a header, a cookie or a form.
import { callError } from "../protocol/call-errors.js";
import type { MeshError } from "../protocol/errors.js";
import { ExactNumber, writeJson } from "../protocol/exact-json.js";
import { isObject, type JsonObject } from "../protocol/json.js";

export interface Style {
  style: string;
  explode: boolean;
  allowReserved?: boolean;
  /** Where a parameter goes. A form's field has none. */
  place?: string;
}

export type Pair = [name: string, value: string];
type Encode = (text: string) => string;

/** By style, what stands between the items of a list, as it is in text and as it is in a URL. */
const DELIMITERS = new Map([
  ["spaceDelimited", { plain: " ", escaped: "%20" }],
  ["tabDelimited", { plain: "\t", escaped: "%09" }],
  ["pipeDelimited", { plain: "|", escaped: "%7C" }],
]);
const COMMA = { plain: ",", escaped: "," };

export function invalidArguments(problem: string): MeshError {
  return callError("INVALID_ARGUMENTS", `Invalid arguments: ${problem}.`);
}

export const asItIs: Encode = (text) => text;

export function percentEncode(text: string): string {
  try {
    return encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
  } catch {
    throw invalidArguments("a text holds half of a surrogate pair");
  }
}

/** Even with `allowReserved`, the signs that would end a value or the query stay escaped. */
function encodeLeavingReserved(text: string): string {
  return percentEncode(text).replace(/%(3A|2F|3F|40|21|24|28|29|2A|2C|5B|5D)/g, decodeURIComponent);
}

/** Servers do not agree on decoding a cookie, so all that RFC 6265 lets its value hold stays as it is, `%` too. */
function encodeCookieValue(text: string): string {
  return text.replace(/[^!-~]+|[",;\\]/g, percentEncode);
}

export function isRecord(value: unknown): value is JsonObject {
  return isObject(value) && !(value instanceof ExactNumber);
}

/** No style says how to write a list or an object inside another, so that is JSON. */
export function scalarText(value: unknown): string {
  if (typeof value === "string") {
    return value;
  }
  return value === null ? "" : writeJson(value);
}

/** A list's items, an object's keys and values by turns, or the one value. */
function piecesOf(value: unknown, encode: Encode): string[] {
  const pieces = isRecord(value) ? Object.entries(value).flat() : value;
  return (Array.isArray(pieces) ? pieces : [pieces]).map((piece) => encode(scalarText(piece)));
}

function assignmentsOf(value: JsonObject, encode: Encode): Pair[] {
  return Object.entries(value).map(([key, item]) => [encode(key), encode(scalarText(item))]);
}

/** For a path or a header: the styles `simple`, `label` and `matrix`. */
export function expand(name: string, value: unknown, { style, explode }: Style, encode: Encode): string {
  const exploded = explode && isRecord(value) ? assignmentsOf(value, encode).map((pair) => pair.join("=")) : undefined;
  const pieces = exploded ?? piecesOf(value, encode);
  if (style === "label") {
    return `.${pieces.join(explode ? "." : ",")}`;
  }
  if (style === "matrix") {
    const assigned = (text: string): string => (text === "" ? encode(name) : `${encode(name)}=${text}`);
    const parts = exploded ?? (explode ? pieces : [pieces.join(",")]).map(assigned);
    return parts.map((part) => `;${part}`).join("");
  }
  return pieces.join(delimiterOf(style, encode));
}

/** For a query, a cookie or a form: the styles `form` and `deepObject`, and the delimited ones. */
export function pairsOf(name: string, value: unknown, given: Style, encodeName: Encode = percentEncode): Pair[] {
  const { style, explode } = given;
  const encode = valueEncoder(given, encodeName);
  if (style === "deepObject") {
    return nestedPairs(name, value).map(([key, text]) => [encodeName(key), encode(text)]);
  }
  if (explode && isRecord(value)) {
    const each = ([key, item]: [string, unknown]): Pair[] =>
      pairsOf(key, isRecord(item) ? scalarText(item) : item, given, encodeName);
    return Object.entries(value).flatMap(each);
  }
  const pieces = piecesOf(value, encode);
  const texts = explode || pieces.length === 0 ? pieces : [pieces.join(delimiterOf(style, encodeName))];
  return texts.map((text) => [encodeName(name), text]);
}

export function joinPairs(pairs: readonly Pair[], separator = "&"): string {
  return pairs.map((pair) => pair.join("=")).join(separator);
}

function valueEncoder({ place, allowReserved }: Style, encodeName: Encode): Encode {
  if (place === "cookie") {
    return encodeCookieValue;
  }
  return allowReserved && encodeName !== asItIs ? encodeLeavingReserved : encodeName;
}

function delimiterOf(style: string, encode: Encode): string {
  const { plain, escaped } = DELIMITERS.get(style) ?? COMMA;
  return encode === asItIs ? plain : escaped;
}

function nestedPairs(name: string, value: unknown): Pair[] {
  if (!isRecord(value) && !Array.isArray(value)) {
    return [[name, scalarText(value)]];
  }
  return Object.entries(value).flatMap(([key, item]) => nestedPairs(`${name}[${key}]`, item));
}
