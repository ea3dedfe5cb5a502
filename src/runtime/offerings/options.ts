import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { nearest } from "../../protocol/suggest.js";

const UNSUPPORTED: Record<string, string> = {
  task: "jobs",
  meshJobParamIndex: "jobs",
  meshJobDepIndex: "jobs",
  retryOn: "jobs",
};

export const seconds = z.number().positive().max(LIMITS.seconds);

export const signalOption = z.instanceof(AbortSignal);

export function callback<T>(): z.ZodType<T> {
  return z.custom<T>((value) => typeof value === "function", "expected a function");
}

/** An object of options in which an unknown key is an error that suggests the key meant. */
export function optionsOf<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const explain = (key: string): string => {
    if (Object.hasOwn(UNSUPPORTED, key)) {
      return `"${key}" belongs to ${UNSUPPORTED[key]}, which meshctl does not support`;
    }
    const meant = nearest(key, Object.keys(shape));
    return `unknown option "${key}"${meant ? ` (did you mean "${meant}"?)` : ""}`;
  };
  return z.strictObject(shape, {
    error: (issue) => (issue.code === "unrecognized_keys" ? issue.keys.map(explain).join(", ") : undefined),
  });
}

/** Checks what a user passed to `call`, such as "addTool". */
export function parseOptions<T>(schema: z.ZodType<T>, options: unknown, call: string): T {
  const result = schema.safeParse(options, { jitless: true });
  if (result.success) {
    return result.data;
  }
  const subject = isObject(options) && typeof options.name === "string" ? `${call}("${options.name}")` : `${call}()`;
  throw new MeshError(`${subject}: ${describeIssues(result.error.issues)}.`, { code: "INVALID_CONFIG" });
}
