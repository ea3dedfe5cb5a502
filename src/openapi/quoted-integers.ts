// A client in JavaScript cannot write a large id as a JSON number, so it sends the digits as a string.
import { ExactNumber } from "../protocol/exact-json.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { listOf, objectOf } from "./description.js";
import { isRecord } from "./styles.js";

const DIGITS = /^-?(0|[1-9]\d*)$/;

/** A copy of the arguments with a number for each string of digits where the schema takes an integer and no string. */
export function unquoteIntegers(args: JsonObject, root: JsonObject): JsonObject {
  function convert(value: unknown, schemas: unknown[]): unknown {
    const parts = partsOf(schemas, objectOf(root.$defs));
    if (Array.isArray(value)) {
      const schemasAt = (index: number): unknown[] =>
        parts.map(({ prefixItems, items }) => listOf(prefixItems)[index] ?? items);
      return value.map((item, index) => convert(item, schemasAt(index)));
    }
    if (isRecord(value)) {
      const schemasOf = (key: string): unknown[] =>
        parts.map(({ properties, additionalProperties }) => objectOf(properties)[key] ?? additionalProperties);
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, convert(item, schemasOf(key))]));
    }
    const types = parts.flatMap(({ type }) => type);
    const wantsInteger = types.includes("integer") && !types.includes("string");
    return wantsInteger && typeof value === "string" && DIGITS.test(value) ? new ExactNumber(value) : value;
  }
  return convert(args, [root]) as JsonObject;
}

/** These schemas, and all that they apply to the same value. */
function partsOf(schemas: unknown[], definitions: JsonObject): JsonObject[] {
  const parts = new Set(schemas.filter(isObject));
  for (const { $ref, allOf, anyOf, oneOf } of parts) {
    const target = typeof $ref === "string" ? definitions[$ref.slice($ref.lastIndexOf("/") + 1)] : undefined;
    for (const inner of [target, allOf, anyOf, oneOf].flat().filter(isObject)) {
      parts.add(inner);
    }
  }
  return [...parts];
}
