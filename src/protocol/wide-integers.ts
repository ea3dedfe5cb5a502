import type { JsonObject } from "./json.js";

/** Whether a JSON Schema says that its integers may be too large for a double, so that they are bigints in a program. */
export function isWideInteger(schema: JsonObject): boolean {
  if (![schema.type].flat().includes("integer")) {
    return false;
  }
  const isUnsigned = schema.format === "uint64";
  const lower = Number(schema.minimum ?? schema.exclusiveMinimum ?? (isUnsigned ? 0 : undefined));
  const upper = Number(schema.maximum ?? schema.exclusiveMaximum);
  const sizes = [lower, upper].map(Math.abs);
  if (sizes.every((size) => size <= Number.MAX_SAFE_INTEGER)) {
    return false;
  }
  return isUnsigned || schema.format === "int64" || sizes.some((size) => size > Number.MAX_SAFE_INTEGER);
}
