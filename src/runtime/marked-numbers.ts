// A library that parses JSON itself would round a long number, so the number passes through it as a marked string.
import { ExactNumber, type OnRounded, readExactJson, restoreNumbers, toJavaScript } from "../protocol/exact-json.js";
import { isObject } from "../protocol/json.js";

/** Marks the long numbers inside the fields of these names. Text that is not JSON stays as it is. */
export function markNumbers(json: string, fields: readonly string[]): string {
  const value = fields.some((field) => json.includes(`"${field}"`)) ? readExactJson(json).value : undefined;
  return value === undefined ? json : JSON.stringify(roundOutside(value, fields));
}

/** What a library has made of marked JSON, as a value for a user's code. */
export function unmarkNumbers<T>(value: T, onRounded: OnRounded): T {
  const marked = JSON.stringify(value);
  const restored = restoreNumbers(marked);
  return restored === marked ? value : (toJavaScript(readExactJson(restored).value, onRounded) as T);
}

/** The library expects numbers in its own fields, such as a probability. */
function roundOutside(value: unknown, fields: readonly string[]): unknown {
  if (value instanceof ExactNumber) {
    return Number(value.text);
  }
  if (!isObject(value)) {
    return Array.isArray(value) ? value.map((item) => roundOutside(item, fields)) : value;
  }
  const entries = Object.entries(value).map(([key, field]) => [
    key,
    fields.includes(key) ? field : roundOutside(field, fields),
  ]);
  return Object.fromEntries(entries);
}
