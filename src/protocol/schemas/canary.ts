import * as z from "zod";
import { timestamp } from "./common.js";

const percent = z.number().min(0).max(100);

export const canary = z
  .object({
    percent: percent.describe("Its share of the calls to its agent."),
    max_error_percent: percent.optional().describe("It aborts by itself when more of its calls than this fail."),
    aborted: z.string().max(1000).optional().describe("Why it takes no more calls."),
  })
  .describe("Marks a new version that runs beside the stable one of the same name.");

export const canaryChange = canary.partial().extend({
  promoted: z.literal(true).optional().describe("It becomes an ordinary replica."),
});

const side = z.object({
  versions: z.array(z.string()),
  replicas: z.number(),
  measured: z.number().describe("How many of the replicas gave their figures. MCP Mesh's agents have none."),
  calls: z.number(),
  errors: z.number(),
  mean_ms: z.number().optional(),
  p99_ms: z.number().optional().describe("The upper end of the histogram's bucket. Absent beyond the last bucket."),
});

export const canaryComparison = canary.extend({
  name: z.string(),
  namespace: z.string(),
  since: timestamp.describe("Both sides are counted from this moment."),
  stable: side,
  canary: side,
});

export type Canary = z.infer<typeof canary>;
export type CanaryChange = z.infer<typeof canaryChange>;
export type CanarySide = z.infer<typeof side>;
export type CanaryComparison = z.infer<typeof canaryComparison>;
