// Parameters that take a file's bytes as base64, such as the uploads of a REST API.
import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { isObject, type JsonObject } from "../protocol/json.js";
import { guessMimeType, takesMedia } from "../protocol/media-types.js";

/** `named` is `{ data, filename, mimeType }`. */
export type InlineForm = "base64" | "named";

/** How a parameter takes a file, or each of a list of files. Undefined if it does not take bytes. */
export function inlineFormOf(schema: unknown): InlineForm | undefined {
  if (takesMedia(schema)) {
    return undefined;
  }
  const choices = choicesOf(schema);
  const isNamed = ({ properties }: JsonObject): boolean =>
    isObject(properties) && isBase64(properties.data) && "filename" in properties && "mimeType" in properties;
  if (choices.some(isNamed)) {
    return "named";
  }
  return choices.some(isBase64) ? "base64" : undefined;
}

/** The field of an object that takes bytes, if there is one. */
export function inlineFieldOf(schema: unknown): string | undefined {
  const fields = choicesOf(schema).flatMap(({ properties }) => Object.entries(isObject(properties) ? properties : {}));
  return takesMedia(schema) ? undefined : fields.find(([, field]) => inlineFormOf(field))?.[0];
}

export async function readInline(file: string, form: InlineForm): Promise<unknown> {
  const data = await readFile(file, "base64");
  if (form === "base64") {
    return data;
  }
  const guessed = guessMimeType(file);
  // Without a guess, the type that the API declares is the better one.
  return { data, filename: basename(file), ...(guessed !== "application/octet-stream" && { mimeType: guessed }) };
}

function choicesOf(schema: unknown): JsonObject[] {
  return isObject(schema) ? [schema, ...[schema.anyOf, schema.items].flat().flatMap(choicesOf)] : [];
}

/** OpenAPI 3.0 and Swagger 2 call base64 `byte`. */
function isBase64(schema: unknown): boolean {
  return isObject(schema) && (schema.contentEncoding === "base64" || schema.format === "byte");
}
