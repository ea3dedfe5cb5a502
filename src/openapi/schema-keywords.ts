// Reads and rewrites the keywords of one schema. Nothing here follows a reference.
import { isObject, type JsonObject } from "../protocol/json.js";
import { isWideInteger } from "../protocol/wide-integers.js";
import { listOf, objectOf } from "./description.js";

export type Schema = JsonObject | boolean;

const ONE_SCHEMA = ["items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames"];
const SCHEMA_LISTS = ["allOf", "anyOf", "oneOf", "prefixItems"];
const SCHEMA_MAPS = ["properties", "patternProperties", "dependentSchemas"];
const SHAPE_KEYWORDS = "$ref type description properties additionalProperties items prefixItems allOf anyOf".split(" ");
const TYPES = ["string", "number", "integer", "boolean", "array", "object", "null"];
/** A keyword is kept only with a value of this type. Those that are not listed mean nothing to a caller. */
const PLAIN_KEYWORDS = Object.entries({
  string: "title description format contentMediaType contentEncoding",
  number:
    "minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength minItems maxItems minProperties maxProperties",
  boolean: "uniqueItems deprecated",
}).flatMap(([type, keywords]) => keywords.split(" ").map((keyword) => ({ keyword, type })));

/** The keywords of a schema that hold other schemas, with each of those changed. */
export function mapSubschemas(schema: JsonObject, change: (inner: unknown) => Schema): JsonObject {
  const mapped: JsonObject = {};
  for (const keyword of ONE_SCHEMA.filter((each) => schema[each] !== undefined)) {
    const inner = schema[keyword];
    if (keyword === "items" && Array.isArray(inner) && inner.length > 0) {
      mapped.prefixItems = inner.map(change);
    } else {
      mapped[keyword] = change(inner);
    }
  }
  for (const keyword of SCHEMA_LISTS.filter((each) => listOf(schema[each]).length > 0)) {
    mapped[keyword] = listOf(schema[keyword]).map(change);
  }
  for (const keyword of SCHEMA_MAPS.filter((each) => isObject(schema[each]))) {
    const entries = Object.entries(objectOf(schema[keyword]));
    const usable = keyword === "patternProperties" ? entries.filter(([key]) => isPattern(key)) : entries;
    mapped[keyword] = Object.fromEntries(usable.map(([key, inner]) => [key, change(inner)]));
  }
  return mapped;
}

export function plainKeywordsOf(written: JsonObject): JsonObject {
  const schema: JsonObject = {};
  const types = [written.type].flat().map((type) => (type === "file" ? "string" : String(type).toLowerCase()));
  const known = [...new Set(types.filter((type) => TYPES.includes(type)))];
  if (known.length > 0) {
    schema.type = known.length === 1 ? known[0] : known;
  }
  for (const { keyword, type } of PLAIN_KEYWORDS) {
    const given = written[keyword];
    const isQuoted = type === "number" && typeof given === "string" && /^-?\d+(\.\d+)?$/.test(given);
    if (typeof given === type || isQuoted) {
      schema[keyword] = isQuoted ? Number(given) : given;
    }
  }
  if (written.type === "file") {
    schema.format = "binary";
  }
  // Before 3.1, these two were flags on the limit beside them.
  for (const [flag, limit] of Object.entries({ exclusiveMinimum: "minimum", exclusiveMaximum: "maximum" })) {
    if (written[flag] === true && limit in schema) {
      schema[flag] = schema[limit];
      delete schema[limit];
    }
  }
  if (typeof written.pattern === "string" && isPattern(written.pattern)) {
    schema.pattern = written.pattern;
  }
  if (listOf(written.enum).length > 0) {
    // YAML reads the 1 in `enum: [1, 2]` as a number, whatever the type says.
    const retyped = (value: unknown): unknown =>
      schema.type === "string" && ["number", "boolean"].includes(typeof value) ? String(value) : value;
    schema.enum = [...new Set(listOf(written.enum).map(retyped))];
  }
  for (const keyword of ["const", "default", "dependentRequired"].filter((each) => written[each] !== undefined)) {
    schema[keyword] = written[keyword];
  }
  return schema;
}

/** A pattern in another language's dialect is left to the API to enforce. */
function isPattern(text: string): boolean {
  try {
    return new RegExp(text, "u") instanceof RegExp;
  } catch {
    return false;
  }
}

export function withNull(schema: JsonObject): JsonObject {
  const { description, ...rest } = schema;
  if (["$ref", "allOf", "anyOf", "oneOf", "not", "const"].some((keyword) => keyword in schema)) {
    return { ...(description !== undefined && { description }), anyOf: [rest, { type: "null" }] };
  }
  const including = (list: unknown, value: unknown): unknown[] => [...new Set([...[list].flat(), value])];
  return {
    ...schema,
    ...(schema.type !== undefined && { type: including(schema.type, "null") }),
    ...(schema.enum !== undefined && { enum: including(schema.enum, null) }),
  };
}

/**
 * APIs stray from their descriptions, and an MCP client throws away a result that breaks its tool's output schema,
 * although the operation has run. So an answer's schema keeps its shape and its notes, and none of its rules.
 */
export function loosen(schema: JsonObject): void {
  const isWide = isWideInteger(schema);
  for (const keyword of Object.keys(schema).filter(
    (each) => !SHAPE_KEYWORDS.includes(each) || schema[each] === false,
  )) {
    delete schema[keyword];
  }
  // `meshctl types` needs to know that this may be a bigint.
  if (isWide) {
    schema.format = "int64";
  }
}
