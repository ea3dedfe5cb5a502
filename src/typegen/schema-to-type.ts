import { isObject, type JsonObject } from "../protocol/json.js";

const MAX_DEPTH = 32;
/** References can make a small schema stand for a vast one. What is past this many nodes is `unknown`. */
const MAX_NODES = 5000;
const PRIMITIVES = new Map(
  Object.entries({ string: "string", number: "number", integer: "number", boolean: "boolean", null: "null" }),
);

/**
 * The TypeScript type of what a JSON Schema allows. Schemas come from other agents, so their text enters only as
 * string literals and comments. What TypeScript cannot say, or refers to itself, is `unknown`.
 */
export function schemaToType(root: JsonObject, indent: string): string {
  let nodes = 0;

  function typeOf(schema: unknown, ancestors: readonly unknown[], margin: string): string {
    if (schema === false) return "never";
    if (!isObject(schema) || ancestors.includes(schema) || ancestors.length > MAX_DEPTH || nodes++ > MAX_NODES)
      return "unknown";
    const nested = (child: unknown, childMargin = margin): string => typeOf(child, [...ancestors, schema], childMargin);
    if (typeof schema.$ref === "string") return nested(resolve(schema.$ref));
    if ("const" in schema) return literal(schema.const);
    if (Array.isArray(schema.enum)) return union(schema.enum.map(literal));

    const ofKind = (kind: unknown): string => {
      if (kind === "array") return arrayType(schema, nested);
      return kind === "object" ? objectType(schema, nested, margin) : (PRIMITIVES.get(String(kind)) ?? "unknown");
    };
    const each = (list: unknown): string[] => (Array.isArray(list) ? list.map((child) => nested(child)) : []);
    const kinds = [schema.type ?? (schema.properties ? "object" : [])].flat();
    const choices = [kinds.map(ofKind), each(schema.anyOf), each(schema.oneOf)].filter((list) => list.length > 0);
    const type = intersection([...choices.map(union), ...each(schema.allOf)]);
    return schema.nullable === true ? union([type, "null"]) : type;
  }

  function resolve(reference: string): unknown {
    if (!reference.startsWith("#")) return undefined;
    const keys = reference
      .split("/")
      .slice(1)
      .map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
    return keys.reduce<unknown>(
      (node, key) =>
        typeof node === "object" && node && Object.hasOwn(node, key) ? (node as JsonObject)[key] : undefined,
      root,
    );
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
  const fields = Object.entries(isObject(properties) ? properties : {}).map(([name, schema]) => {
    const optional = Array.isArray(required) && required.includes(name) ? "" : "?";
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
    ? `${margin}/** ${text.trim().replace(/\s+/g, " ").replaceAll("*/", "*\\/")} */\n`
    : "";
}

function literal(value: unknown): string {
  if (typeof value === "object" && value !== null) return "unknown";
  // These two end a line for TypeScript, though not for JSON.
  return JSON.stringify(value).replace(/[\u2028\u2029]/g, (separator) => `\\u${separator.charCodeAt(0).toString(16)}`);
}
