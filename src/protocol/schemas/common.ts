import * as z from "zod";
import type { Identity } from "../identity.js";
import { isObject, type JsonObject } from "../json.js";

// The schemas in this folder are the source of both the wire's types and the OpenAPI file. Code that only needs a type
// takes it from the module of the same name one folder up, and so does not load zod.

// Not z.record, which would copy the object and drop a key named __proto__.
export const jsonObject = z.custom<JsonObject>(isObject, "expected an object").meta({ type: "object" });

/** For what a peer may send as null when it means "unset". */
export const optional = <T extends z.ZodType>(schema: T) =>
  schema
    .nullish()
    .transform((value) => value ?? undefined)
    .optional();

export const strings = z.array(z.string()).readonly();
export const timestamp = z.string().meta({ format: "date-time" });

export const identity: z.ZodType<Identity> = z.object({
  entity: z.string(),
  id: z.string(),
  name: z.string(),
  machine: z.string().optional(),
});

export const errorReply = z.object({ error: z.string(), timestamp });
