import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import * as z from "zod";
import { describeIssues, holdsMoreThan, parseOptionsFor } from "../../protocol/issues.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { enrichSchemaWithMediaTypes, MEDIA_KEYWORD } from "../../protocol/media-types.js";
import { firstFault } from "./first-fault.js";

/** If each of this many values broke a rule, the issues that zod records would take about 50 MB. */
const VALUES_CHECKED_WHOLE = 100_000;

/** A schema of zod 4, or of zod 3.24 or later. */
export type Schema<Output = unknown> = StandardSchemaV1<unknown, Output>;

export const schemaOption = z.custom<Schema>(
  (value) => typeof (value as Partial<Schema> | null)?.["~standard"]?.validate === "function",
  "expected a zod schema (zod 3.24 or later), such as z.object({ city: z.string() })",
);

/** Whether a schema has a field of this name. Known for zod objects only. */
export function hasField(schema: Schema, name: string): boolean {
  const { shape } = schema as { shape?: unknown };
  return isObject(shape) && name in shape;
}

export type Validated = { value: unknown } | { problem: string };

/** A promise only if the schema has asynchronous rules. */
export function validate(schema: Schema, input: unknown): Validated | Promise<Validated> {
  const read = (result: Result): Validated => (result.issues ? { problem: describeIssues(result.issues) } : result);
  // A large input is checked with options that only zod 4 takes.
  const options = "_zod" in schema ? parseOptionsFor(input) : undefined;
  const result = options
    ? parseWith(schema as unknown as z.ZodType, input, options)
    : schema["~standard"].validate(input);
  return result instanceof Promise ? result.then(read) : read(result);
}

type Result = StandardSchemaV1.Result<unknown>;

/** What `~standard.validate` does, which takes no options. */
function parseWith(schema: z.ZodType, input: unknown, options: object): Result | Promise<Result> {
  const read = ({ data, error }: z.ZodSafeParseResult<unknown>): Result => error ?? { value: data };
  try {
    const fault = holdsMoreThan(VALUES_CHECKED_WHOLE, input) && firstFault(schema, input);
    return fault ? { issues: [fault] } : read(z.safeParse(schema, input, options));
  } catch {
    // zod throws when it meets an asynchronous rule.
    return z.safeParseAsync(schema, input, options).then(read);
  }
}

/** The JSON Schema of what a schema takes or gives, with descriptions and defaults. */
export async function toJsonSchema(schema: Schema, io: "input" | "output"): Promise<JsonObject> {
  const { $schema: _dialect, ...converted } = await convert(schema, io);
  return enrichSchemaWithMediaTypes(converted);
}

async function convert(schema: Schema, io: "input" | "output"): Promise<JsonObject> {
  // A type that JSON Schema cannot describe, such as a date, is published as "anything" and still validated.
  const libraryOptions = { unrepresentable: "any" } as const;
  const { jsonSchema } = schema["~standard"] as Partial<StandardJSONSchemaV1["~standard"]>;
  if (jsonSchema) {
    return jsonSchema[io]({ target: "draft-2020-12", libraryOptions });
  }

  if ("_zod" in schema) {
    // Early zod 4 keeps descriptions where only the project's own copy of zod can see them.
    return z.toJSONSchema(schema as unknown as z.ZodType, {
      ...libraryOptions,
      io,
      override({ zodSchema, jsonSchema }) {
        const meta = (zodSchema as { meta?: () => unknown }).meta?.();
        if (isObject(meta)) {
          Object.assign(jsonSchema, meta);
        }
      },
    });
  }
  const { zodToJsonSchema } = await import("zod-to-json-schema");
  // zod 3 strips unknown keys rather than refusing them, so the published schema must not forbid them.
  return zodToJsonSchema(schema as never, {
    pipeStrategy: io,
    removeAdditionalStrategy: "strict",
    // zod 3 has no metadata, so its `mediaParam` keeps the mark in the schema's definition.
    postProcess: (converted, definition) =>
      MEDIA_KEYWORD in definition ? { ...converted, [MEDIA_KEYWORD]: definition[MEDIA_KEYWORD] } : converted,
  });
}
