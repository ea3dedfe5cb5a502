// Turns the schemas of OpenAPI 3.0, 3.1 and Swagger 2 into plain JSON Schema of 2020-12.
import { isObject, type JsonObject } from "../protocol/json.js";
import { type Description, listOf, objectOf } from "./description.js";
import { loosen, mapSubschemas, plainKeywordsOf, type Schema, withNull } from "./schema-keywords.js";

/** These apply to the same value as the schema that has them. */
const IN_PLACE = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else", "dependentSchemas"];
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

function referredName(schema: Schema): string | undefined {
  return isObject(schema) && typeof schema.$ref === "string" ? schema.$ref.slice(DEFINITIONS.length) : undefined;
}
