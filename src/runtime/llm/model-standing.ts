// `meshctl doctor` has no vendor's key, so it asks each provider what its vendor says of its model.
import * as z from "zod";

export const MODELS_PATH = "/modelz";

export const standingsSchema = z.object({
  models: z.array(
    z.object({
      model: z.string(),
      status: z.enum(["listed", "retiring", "gone", "unknown"]),
      /** The date on which it retires, or why nothing is known. */
      detail: z.string().optional(),
    }),
  ),
});

export type ModelStanding = z.output<typeof standingsSchema>["models"][number];
