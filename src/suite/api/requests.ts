import type { HttpBindings } from "@hono/node-server";
import type { Context, Hono } from "hono";
import { z } from "zod";
import { readBody } from "../../net/server.js";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { readJson } from "../../protocol/json.js";

export type Api = Hono<{ Bindings: HttpBindings }>;
export type Call = Context<{ Bindings: HttpBindings }>;

const MAX_BODY_BYTES = 1024 * 1024;
const MAX_DEPTH = 64;

export const invalid = (message: string): MeshError => new MeshError(message, { code: "INVALID_INPUT" });

export const whole = (most = Number.MAX_SAFE_INTEGER) => z.coerce.number().int().min(0).max(most);

function parse<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) {
    return result.data;
  }
  throw invalid(`The ${what} is not valid: ${describeIssues(result.error.issues)}.`);
}

/** No body counts as an empty object. */
export async function bodyOf<T>(c: Call, schema: z.ZodType<T>): Promise<T> {
  const bytes = await readBody(c.env.incoming, MAX_BODY_BYTES);
  if (!bytes) {
    throw invalid(`The body is over the limit of ${MAX_BODY_BYTES} bytes.`);
  }
  const { value, excess = "is not JSON" } = readJson(bytes.toString().trim() || "{}", MAX_DEPTH);
  if (value === undefined) {
    throw invalid(`The body ${excess}.`);
  }
  return parse(schema, value, "body");
}

export function queryOf<T>(c: Call, schema: z.ZodType<T>): T {
  return parse(schema, c.req.query(), "query");
}

export function param(c: Call, name: string): string {
  return c.req.param(name) ?? "";
}

/** A test's id holds a slash, which a client may or may not encode. */
export function testPaths(before: string, after = ""): string[] {
  return [`${before}/:uc/:tc${after}`, `${before}/:uc${after}`];
}

export function testIdOf(c: Call): string {
  return [param(c, "uc"), param(c, "tc")].filter(Boolean).join("/");
}
