import type { StandardSchemaV1 } from "@standard-schema/spec";
import * as z from "zod";
import { holdsMoreThan, MANY_VALUES } from "../../protocol/issues.js";
import { isObject } from "../../protocol/json.js";

type Schema = z.core.$ZodType;
type Issue = StandardSchemaV1.Issue;

/**
 * Looks for a fault piece by piece. zod records an issue for every value that breaks a rule, and millions would fill
 * the memory. What it finds is a fault for certain; a fault that it misses is left to zod.
 */
export function firstFault(schema: Schema, value: unknown): Issue | undefined {
  if (!holdsMoreThan(MANY_VALUES, value)) {
    return z.safeParse(schema, value).error?.issues[0];
  }
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case "optional":
    case "nullable":
    case "default":
    case "prefault":
    case "nonoptional":
    case "readonly":
      return firstFault(def.innerType, value);
    case "lazy":
      return firstFault(def.getter(), value);
    case "pipe":
      return firstFault(def.in, value);
    case "union":
      return def.options.every((option) => firstFault(option, value)) ? { message: "fits no alternative" } : undefined;
    case "intersection":
      // Records are left to zod: alone, one would reject a key that the other side of the intersection allows.
      for (const side of [def.left, def.right]) {
        const fault = ["object", "array", "intersection"].includes(side._zod.def.type) && firstFault(side, value);
        if (fault) {
          return fault;
        }
      }
      return undefined;
    case "tuple":
      return Array.isArray(value) ? amongMembers(value, value.keys(), (at) => def.items[at] ?? def.rest) : undefined;
    case "array":
      return Array.isArray(value) ? amongMembers(value, value.keys(), () => def.element) : undefined;
    case "record":
      if (!isObject(value) || def.mode === "loose") {
        return undefined;
      }
      return amongMembers(value, namesIn(value), () => def.valueType);
    case "object": {
      const others = def.catchall?._zod.def.type === "never" ? undefined : def.catchall;
      const schemaOf = (name: string): Schema | undefined =>
        Object.hasOwn(def.shape, name) ? def.shape[name] : others;
      return isObject(value) ? amongMembers(value, namesIn(value), schemaOf) : undefined;
    }
    default:
      return undefined;
  }
}

function amongMembers<Key extends string | number>(
  container: object,
  keys: Iterable<Key>,
  schemaOf: (key: Key) => Schema | null | undefined,
): Issue | undefined {
  for (const key of keys) {
    const schema = schemaOf(key);
    const fault = schema && firstFault(schema, Reflect.get(container, key));
    if (fault) {
      return { message: fault.message, path: [key, ...(fault.path ?? [])] };
    }
  }
  return undefined;
}

/** zod passes over `__proto__`. */
const namesIn = (value: object): string[] => Object.keys(value).filter((name) => name !== "__proto__");
