import * as z from "zod";
import { LIMITS } from "../limits.js";
import type { Selector } from "../selector.js";
import { optional } from "./common.js";

const name = z.string().max(LIMITS.nameLength);
const alternatives = z.array(name).max(LIMITS.tagsPerList);

/** The fields of a selector. Registrations, explanations and an agent's options all build on this. */
export const selectorShape = {
  capability: name,
  tags: z.array(z.union([name, alternatives])).max(LIMITS.tagsPerList),
  version: name,
  namespace: name,
  entity: name,
} satisfies Record<keyof Selector, z.ZodType>;

type Shape = typeof selectorShape;
type Nullable<Schema> = z.ZodOptional<z.ZodType<z.output<Schema> | undefined, z.input<Schema> | null | undefined>>;
type NullableShape = { [Field in keyof Shape]: Nullable<Shape[Field]> };

const nullableFields = Object.entries(selectorShape).map(([field, schema]) => [field, optional(schema)]);

/** A selector as agents send it, where null means that a field is not set. */
export const selectorSchema = z.object(Object.fromEntries(nullableFields) as NullableShape);
