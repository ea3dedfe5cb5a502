import type * as z from "zod/mini";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { decodeText } from "../../system/text-file.js";

interface StoredFormat<T> {
  /** The file or the table, for errors. */
  source: string;
  format: number;
  schema: z.ZodMiniType<T>;
  /** What to do if it is damaged. */
  hint: string;
}

/** Reads JSON that we stored with a format version. The errors quote none of it, since it may hold a key. */
export function parseStored<T>(content: Buffer | string, { source, format, schema, hint }: StoredFormat<T>): T {
  const stored = tryParseJson(typeof content === "string" ? content : decodeText(content, source));
  const refuse = (problem: string): MeshError =>
    new MeshError(`Cannot use ${source}: ${problem}.`, { code: "INVALID_CONFIG", hint });
  if (!isObject(stored)) {
    throw refuse("it is not a JSON object");
  }
  if (typeof stored.format === "number" && stored.format > format) {
    throw new MeshError(`${source} has format ${stored.format}, from a newer meshctl; this one reads ${format}.`, {
      code: "FOREIGN_FILE",
      hint: "Upgrade meshctl.",
    });
  }
  if (stored.format !== format) {
    throw refuse("it has no format version");
  }
  const result = schema.safeParse(stored, { jitless: true });
  if (!result.success) {
    throw refuse(describeIssues(result.error.issues));
  }
  return result.data;
}
