import { writeJson } from "../../../protocol/exact-json.js";
import { asText, isObject, type JsonObject } from "../../../protocol/json.js";
import { referencesOf } from "../../../protocol/schema-references.js";

export type Dialect = "anthropic" | "openai" | "gemini" | "compatible";

/** How often a definition may appear inside itself. */
const MAX_RECURSION = 3;
const MAX_DEPTH = 32;
/** Characters. Definitions that each use the next twice would otherwise double the schema at every step. */
const MAX_REFERENCED = 100_000;

const EVERYWHERE = ["type", "description", "title", "enum", "required"];
const BOUNDS = ["minimum", "maximum", "minItems", "maxItems"];
const NUMBERS = ["exclusiveMinimum", "exclusiveMaximum", "multipleOf"];
const CONSTRAINTS = [...BOUNDS, ...NUMBERS, "minLength", "maxLength", "pattern", "format", "default", "uniqueItems"];

/** The constraints that a vendor takes. The others are told to the model in the description. */
const ACCEPTED: Record<Dialect, readonly string[]> = {
  anthropic: CONSTRAINTS,
  openai: [...BOUNDS, ...NUMBERS],
  gemini: BOUNDS,
  compatible: BOUNDS,
};

/** A schema without references, in the keywords that a vendor accepts. It may admit more than the original does. */
export function translateSchema(root: JsonObject, dialect: Dialect): JsonObject {
  const resolve = referencesOf(root, MAX_REFERENCED);

  function translate(node: unknown, trail: readonly string[], depth: number): JsonObject {
    if (!isObject(node) || depth > MAX_DEPTH) {
      return {};
    }
    const inner = (child: unknown): JsonObject => translate(child, trail, depth + 1);
    const { $ref, allOf, ...rest } = node;
    if (typeof $ref === "string") {
      const found = resolve($ref);
      const target = isObject(found) ? found : {};
      const repeats = trail.filter((ref) => ref === $ref).length;
      if (repeats >= MAX_RECURSION) {
        return target.type === "object" ? { type: "object" } : {};
      }
      return translate({ ...target, ...rest }, [...trail, $ref], depth + 1);
    }
    if (Array.isArray(allOf)) {
      return merge([rest, ...allOf].map(inner));
    }

    const kept = [...EVERYWHERE, ...ACCEPTED[dialect]].filter((key) => key in node);
    const result: JsonObject = Object.fromEntries(kept.map((key) => [key, node[key]]));
    const { properties, additionalProperties, items, prefixItems, anyOf = node.oneOf } = node;
    if ("const" in node) {
      result.enum = [node.const];
    }
    if (Array.isArray(anyOf)) {
      result.anyOf = anyOf.map(inner);
    }
    if (isObject(properties)) {
      result.properties = Object.fromEntries(Object.entries(properties).map(([name, child]) => [name, inner(child)]));
    }
    if (additionalProperties !== undefined) {
      result.additionalProperties = isObject(additionalProperties) ? inner(additionalProperties) : additionalProperties;
    }
    // OpenAI and Gemini refuse an array that says nothing of its items, and know no tuples.
    const tuple = [prefixItems, items].find(Array.isArray);
    if (node.type === "array") {
      result.items = tuple?.length ? { anyOf: tuple.map(inner) } : inner(items);
    }

    const untold = CONSTRAINTS.filter((key) => key in node && !kept.includes(key));
    const notes = untold.map((key) => `${key}: ${writeJson(node[key])}`);
    // Gemini's enums hold only strings.
    if (dialect === "gemini" && Array.isArray(result.enum) && result.enum.some((value) => typeof value !== "string")) {
      notes.push(`one of: ${writeJson(result.enum)}`);
      delete result.enum;
    }
    if (notes.length > 0) {
      result.description = `${asText(result.description ?? "")} (${notes.join(", ")})`.trim();
    }
    return result;
  }

  return translate(root, [], 0);
}

/** Vendors want a tool's arguments to be a plain object, with no alternatives at the top. */
export function toolParameters(schema: JsonObject | undefined, dialect: Dialect): JsonObject {
  const { anyOf, enum: _values, ...own } = translateSchema(schema ?? {}, dialect);
  const alternatives = Array.isArray(anyOf) ? anyOf.map(({ properties }): JsonObject => ({ properties })) : [];
  return { ...merge([own, ...alternatives]), type: "object", ...(!own.properties && !anyOf && NO_FIELDS) };
}

const NO_FIELDS = { properties: {} };

/** Whether every part has a type and every object lists its fields, as a vendor needs in order to enforce a schema. */
export function isDefinite(schema: JsonObject): boolean {
  if (schema.type === "object" && (!isObject(schema.properties) || schema.additionalProperties)) {
    return false;
  }
  return (schema.type !== undefined || schema.anyOf !== undefined) && partsOf(schema).every(isDefinite);
}

/** OpenAI's strict mode knows no optional fields. */
export function requiresAll(schema: JsonObject): boolean {
  const required = new Set(Array.isArray(schema.required) ? schema.required : []);
  const fields = Object.keys(schema.properties ?? {});
  return fields.every((name) => required.has(name)) && partsOf(schema).every(requiresAll);
}

/** Forbids further fields in every object, in place. */
export function close(schema: JsonObject): void {
  if (schema.type === "object") {
    Object.assign(schema, { additionalProperties: false, required: schema.required ?? [] });
  }
  for (const part of partsOf(schema)) {
    close(part);
  }
}

export function partsOf({ properties, items, anyOf }: JsonObject): JsonObject[] {
  return [...Object.values(properties ?? {}), items, anyOf].flat().filter(isObject);
}

function merge(parts: JsonObject[]): JsonObject {
  const joined = (objects: object[]): JsonObject => Object.fromEntries(objects.flatMap(Object.entries));
  const merged = joined(parts);
  const properties = parts.map((part) => part.properties).filter(isObject);
  const required = parts.map((part) => part.required).filter(Array.isArray);
  if (properties.length > 0) {
    merged.properties = joined(properties);
  }
  if (required.length > 0) {
    merged.required = [...new Set(required.flat())];
  }
  return merged;
}
