// Turns the schemas of OpenAPI 3.0, 3.1 and Swagger 2 into plain JSON Schema of 2020-12.
import { isObject, type JsonObject } from "../protocol/json.js";
import { isWideInteger } from "../protocol/wide-integers.js";
import { type Description, listOf, objectOf } from "./description.js";

export type Schema = JsonObject | boolean;

const ONE_SCHEMA = ["items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames"];
const SCHEMA_LISTS = ["allOf", "anyOf", "oneOf", "prefixItems"];
const SCHEMA_MAPS = ["properties", "patternProperties", "dependentSchemas"];
/** These apply to the same value as the schema that has them. */
const IN_PLACE = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else", "dependentSchemas"];
const SHAPE_KEYWORDS = "$ref type description properties additionalProperties items prefixItems allOf anyOf".split(" ");
const TYPES = ["string", "number", "integer", "boolean", "array", "object", "null"];
/** A keyword is kept only with a value of this type. Those that are not listed mean nothing to a caller. */
const PLAIN_KEYWORDS = Object.entries({
  string: "title description format contentMediaType contentEncoding",
  number:
    "minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength minItems maxItems minProperties maxProperties",
  boolean: "uniqueItems deprecated",
}).flatMap(([type, keywords]) => keywords.split(" ").map((keyword) => ({ keyword, type })));
const DEFINITIONS = "#/$defs/";
/** Below this, a schema stays a reference, so that a tool does not nest deeper than a registration may. */
const MAX_INLINED_DEPTH = 12;

/** Converts the schemas of requests, or those of answers. Each referenced schema is converted once. */
export class SchemaConverter {
  readonly #description: Description;
  /** The mark of the properties that do not travel in this direction. */
  readonly #absent: "readOnly" | "writeOnly";
  readonly #names = new Map<string, string>();
  readonly #references = new Map<string, string>();
  readonly #definitions = new Map<string, Schema>();

  constructor(description: Description, direction: "request" | "answer") {
    this.#description = description;
    this.#absent = direction === "request" ? "readOnly" : "writeOnly";
  }

  /** The result refers to definitions that only `standalone` adds. */
  convert(written: unknown): Schema {
    if (!isObject(written)) {
      return written !== false;
    }
    const schema = mapSubschemas(written, (inner) => this.convert(inner));
    Object.assign(schema, plainKeywordsOf(written));
    if (typeof written.$ref === "string") {
      schema.$ref = DEFINITIONS + this.#nameOf(written.$ref);
    }
    // Descriptions use oneOf for alternatives that overlap, or that only a discriminator tells apart.
    if (schema.oneOf && !schema.anyOf) {
      schema.anyOf = schema.oneOf;
      delete schema.oneOf;
    }
    this.#settleProperties(schema, written);
    if (this.#absent === "writeOnly") {
      loosen(schema);
    }
    return written.nullable === true || written["x-nullable"] === true ? withNull(schema) : schema;
  }

  /** A schema with all that it refers to. What is used once stands in its place, and the rest under `$defs`. */
  standalone(root: JsonObject): JsonObject {
    const definitionOf = withoutLoops((name) => this.#definition(name));
    const uses = new Map<string, number>();
    const count = (schema: Schema): Schema => {
      const name = referredName(schema);
      if (name !== undefined) {
        uses.set(name, (uses.get(name) ?? 0) + 1);
      }
      return isObject(schema) ? mapSubschemas(schema, (inner) => count(inner as Schema)) : schema;
    };
    count(root);
    for (const name of uses.keys()) {
      count(definitionOf(name));
    }

    const kept = new Set<string>();
    const inline = (schema: Schema, depth: number): Schema => {
      if (!isObject(schema)) {
        return schema;
      }
      const name = referredName(schema);
      if (name !== undefined) {
        const { $ref: _, ...beside } = schema;
        const isAlone = Object.keys(beside).every((key) => ["title", "description", "default"].includes(key));
        const target = definitionOf(name);
        if (uses.get(name) === 1 && isAlone && depth < MAX_INLINED_DEPTH) {
          return inline(isObject(target) ? { ...target, ...beside } : target, depth);
        }
        kept.add(name);
      }
      return { ...schema, ...mapSubschemas(schema, (inner) => inline(inner as Schema, depth + 1)) };
    };
    const whole = objectOf(inline(root, 0));
    const definitions: [string, Schema][] = [];
    for (const name of kept) {
      definitions.push([name, inline(definitionOf(name), 1)]);
    }
    return definitions.length > 0 ? { ...whole, $defs: Object.fromEntries(definitions) } : whole;
  }

  /** A converted schema with a reference at its top followed. */
  opened(schema: Schema): JsonObject {
    let current = objectOf(schema);
    for (const seen = new Set<string>(); ; ) {
      const name = referredName(current);
      if (name === undefined || seen.has(name) || current.properties || current.required) {
        return current;
      }
      seen.add(name);
      const { $ref: _, ...beside } = current;
      current = { ...objectOf(this.#definition(name)), ...beside };
    }
  }

  #nameOf(reference: string): string {
    let name = this.#names.get(reference);
    if (name === undefined) {
      const last =
        reference
          .replace(/\?[^#]*/, "")
          .split("/")
          .at(-1) ?? "";
      const stem = last.replace(/[^\w.-]+/g, "_") || "schema";
      name = stem;
      for (let count = 2; this.#references.has(name); count++) {
        name = `${stem}_${count}`;
      }
      this.#names.set(reference, name);
      this.#references.set(name, reference);
    }
    return name;
  }

  #definition(name: string): Schema {
    let schema = this.#definitions.get(name);
    if (schema === undefined) {
      schema = this.convert(this.#description.target(this.#references.get(name) ?? ""));
      this.#definitions.set(name, schema);
    }
    return schema;
  }

  /** Leaves out what only the other direction has, and puts `required` into JSON Schema's form. */
  #settleProperties(schema: JsonObject, written: JsonObject): void {
    const absent = this.#absentIn(written, new Set());
    const own = Object.entries(objectOf(written.properties));
    // Some descriptions mark the property itself, as JSON Schema's third draft did.
    const marked = own.filter(([, property]) => objectOf(property).required === true).map(([name]) => name);
    const required = [...listOf(written.required), ...marked].map(String).filter((name) => !absent.has(name));
    if (required.length > 0) {
      schema.required = [...new Set(required)];
    }
    if (absent.size === 0) {
      return;
    }
    if (schema.properties) {
      const properties = Object.entries(objectOf(schema.properties));
      schema.properties = Object.fromEntries(properties.filter(([name]) => !absent.has(name)));
    }
    // One part of an allOf may require a property that another has marked.
    for (const part of listOf(schema.allOf).filter(isObject)) {
      if (part.required) {
        part.required = listOf(part.required).filter((name) => !absent.has(String(name)));
      }
    }
  }

  #absentIn(written: JsonObject, seen: Set<unknown>): Set<string> {
    const { follow } = this.#description;
    const isMarked = (property: unknown): boolean =>
      [property, ...listOf(objectOf(property).allOf)].some((each) => follow(each)[this.#absent] === true);
    const own = Object.entries(objectOf(written.properties)).filter(([, property]) => isMarked(property));
    const parts = listOf(written.allOf).filter((part) => !seen.has(objectOf(part).$ref ?? part));
    for (const part of parts) {
      seen.add(objectOf(part).$ref ?? part);
    }
    const inherited = parts.flatMap((part) => [...this.#absentIn(follow(part), seen)]);
    return new Set([...own.map(([name]) => name), ...inherited]);
  }
}

/**
 * A base schema may list its subtypes while each of those extends the base. A validator would go round that circle for
 * ever, on one and the same value, so the reference that closes it is dropped.
 */
function withoutLoops(definitionOf: (name: string) => Schema): (name: string) => Schema {
  const done = new Map<string, Schema>();
  const open = new Set<string>();
  function cut(schema: Schema): Schema {
    if (!isObject(schema)) {
      return schema;
    }
    const inPlace = Object.fromEntries(Object.entries(schema).filter(([keyword]) => IN_PLACE.includes(keyword)));
    const result = { ...schema, ...mapSubschemas(inPlace, (inner) => cut(inner as Schema)) };
    const name = referredName(schema);
    if (name !== undefined && open.has(name)) {
      delete result.$ref;
    } else if (name !== undefined) {
      visit(name);
    }
    return result;
  }
  function visit(name: string): Schema {
    if (!done.has(name)) {
      open.add(name);
      done.set(name, cut(definitionOf(name)));
      open.delete(name);
    }
    return done.get(name) as Schema;
  }
  return visit;
}

/**
 * APIs stray from their descriptions, and an MCP client throws away a result that breaks its tool's output schema,
 * although the operation has run. So an answer's schema keeps its shape and its notes, and none of its rules.
 */
function loosen(schema: JsonObject): void {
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

function referredName(schema: Schema): string | undefined {
  return isObject(schema) && typeof schema.$ref === "string" ? schema.$ref.slice(DEFINITIONS.length) : undefined;
}

/** The keywords of a schema that hold other schemas, with each of those changed. */
function mapSubschemas(schema: JsonObject, change: (inner: unknown) => Schema): JsonObject {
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

function plainKeywordsOf(written: JsonObject): JsonObject {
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

function withNull(schema: JsonObject): JsonObject {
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
