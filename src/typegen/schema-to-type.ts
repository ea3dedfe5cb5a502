import { isObject, type JsonObject } from "../protocol/json.js";
import { referencesOf } from "../protocol/schema-references.js";
import { isWideInteger } from "../protocol/wide-integers.js";
import { oneLine, printableJson } from "../system/terminal.js";

const MAX_DEPTH = 32;
/** What references lead to beyond this many characters is `unknown`. */
const MAX_REFERENCED = 250_000;
const PRIMITIVES = new Map<unknown, string>(
  Object.entries({ string: "string", number: "number", integer: "number", boolean: "boolean", null: "null" }),
);

/**
 * The TypeScript type of what a JSON Schema allows. Schemas come from other agents, so their text enters only as
 * string literals and comments. What TypeScript cannot say, or refers to itself, is `unknown`.
 */
export function schemaToType(root: JsonObject, indent: string): string {
  const resolve = referencesOf(root, MAX_REFERENCED);

  function typeOf(schema: unknown, ancestors: readonly unknown[], margin: string): string {
    if (schema === false) {
      return "never";
    }
    if (!isObject(schema) || ancestors.includes(schema) || ancestors.length > MAX_DEPTH) {
      return "unknown";
    }
    const nested = (child: unknown, childMargin = margin): string => typeOf(child, [...ancestors, schema], childMargin);
    if (typeof schema.$ref === "string") {
      return nested(resolve(schema.$ref));
    }
    if ("const" in schema) {
      return literal(schema.const);
    }
    if (Array.isArray(schema.enum)) {
      return union(schema.enum.map(literal));
    }

    const ofKind = (kind: unknown): string => {
      if (kind === "integer" && isWideInteger(schema)) {
        return "number | bigint";
      }
      if (kind === "array") {
        return arrayType(schema, nested);
      }
      return kind === "object" ? objectType(schema, nested, margin) : (PRIMITIVES.get(kind) ?? "unknown");
    };
    const each = (list: unknown): string[] => (Array.isArray(list) ? list.map((child) => nested(child)) : []);
    const kinds = [...new Set([schema.type ?? (schema.properties ? "object" : [])].flat())];
    const choices = [kinds.map(ofKind), each(schema.anyOf), each(schema.oneOf)].filter((list) => list.length > 0);
    const type = intersection([...choices.map(union), ...each(schema.allOf)]);
    return schema.nullable === true ? union([type, "null"]) : type;
  }

  return typeOf(root, [], indent);
}

type Nested = (schema: unknown, margin?: string) => string;

function arrayType({ items, prefixItems = items }: JsonObject, nested: Nested): string {
  return Array.isArray(prefixItems)
    ? `[${prefixItems.map((item) => nested(item)).join(", ")}]`
    : `Array<${nested(items)}>`;
}

function objectType(
  { properties, required, additionalProperties }: JsonObject,
  nested: Nested,
  margin: string,
): string {
  const inner = `${margin}  `;
  const needed = new Set(Array.isArray(required) ? required : []);
  const fields = Object.entries(isObject(properties) ? properties : {}).map(([name, schema]) => {
    const optional = needed.has(name) ? "" : "?";
    return `${docComment(isObject(schema) && schema.description, inner)}${inner}${propertyName(name)}${optional}: ${nested(schema, inner)};\n`;
  });
  // With named fields, others are left out even where the schema allows them, so that a misspelt one is an error.
  return fields.length > 0 ? `{\n${fields.join("")}${margin}}` : `Record<string, ${nested(additionalProperties)}>`;
}

export function union(types: readonly string[]): string {
  return types.includes("unknown") ? "unknown" : [...new Set(types)].join(" | ") || "never";
}

export function intersection(types: readonly string[]): string {
  const distinct = [...new Set(types)].filter((type) => type !== "unknown");
  return distinct.length > 1 ? distinct.map((type) => `(${type})`).join(" & ") : (distinct[0] ?? "unknown");
}

export function propertyName(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name);
}

export function docComment(text: unknown, margin: string): string {
  return typeof text === "string" && text.trim()
    ? `${margin}/** ${oneLine(text).trim().replaceAll("*/", "*\\/")} */\n`
    : "";
}

function literal(value: unknown): string {
  if (typeof value === "object" && value !== null) {
    return "unknown";
  }
  // These two end a line for TypeScript, though not for JSON.
  return printableJson(value).replace(/[\u2028\u2029]/g, (separator) => `\\u${separator.charCodeAt(0).toString(16)}`);
}
