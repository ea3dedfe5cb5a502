import * as z from "zod";
import { STAGES } from "../selection.js";
import type { Selector } from "../selector.js";
import { strings } from "./common.js";
import { selectorShape } from "./selector.js";

const needKind = z.enum(["dependency", "llm_provider", "llm_filter"]);

const verdict = z
  .enum(["chosen", "replica", "fallback", "unused", "dropped"])
  .describe(
    "The chosen shares the calls with its replicas. A fallback is called when those before it fail. " +
      "An unused one matches, but the consumer is not handed it. A dropped one does not match, or cannot be called.",
  );

const judgedCandidate = z.object({
  verdict,
  reason: z.string().describe("Empty for the chosen."),
  stage: z.enum(STAGES).optional().describe("Only for the dropped."),
  score: z.number().optional().describe("For all but the dropped."),
  agent_id: z.string(),
  agent_name: z.string(),
  healthy: z.boolean(),
  function_name: z.string(),
  capability: z.string(),
  version: z.string(),
  tags: strings,
  endpoint: z.string(),
  entity: z.string().optional().describe("On TLS, the entity of its agent."),
});

const selector: z.ZodType<Selector> = z.looseObject(selectorShape).partial();

export const explanation = z.object({
  selector,
  resolved: z.boolean(),
  candidates: z.array(judgedCandidate).describe("Best first, then the dropped, starting with those that came closest."),
  omitted: z.number().describe("How many more there are than are listed."),
  nearest: z.string().optional().describe("When nobody offers the capability: the one that it may be a slip for."),
});

const needExplanation = explanation.extend({
  agent_id: z.string(),
  agent_name: z.string(),
  function_name: z.string(),
  kind: needKind,
  index: z.number().describe("Its position among the tool's needs of that kind."),
  required: z.boolean(),
});

export const needsReport = z.object({ needs: z.array(needExplanation), omitted: z.number() });

const graphNeed = z.object({
  function_name: z.string(),
  kind: needKind,
  capability: z.string().describe("* for a filter that takes any."),
  required: z.boolean(),
  providers: z
    .array(z.object({ node: z.string(), function_name: z.string(), fallback: z.boolean() }))
    .describe("Best first. Empty when unresolved."),
});

const graphNode = z
  .object({
    id: z.string(),
    name: z.string(),
    namespace: z.string(),
    healthy: z.boolean(),
    agent_ids: z.array(z.string()).describe("Its healthy replicas, or else its latest run."),
    needs: z.array(graphNeed),
  })
  .describe("An agent with all its replicas.");

export const meshGraph = z.object({ nodes: z.array(graphNode) });

export type Verdict = z.infer<typeof verdict>;
export type JudgedCandidate = z.infer<typeof judgedCandidate>;
export type Explanation = z.infer<typeof explanation>;
export type NeedExplanation = z.infer<typeof needExplanation>;
export type NeedsReport = z.infer<typeof needsReport>;
export type GraphNeed = z.infer<typeof graphNeed>;
export type GraphNode = z.infer<typeof graphNode>;
export type MeshGraph = z.infer<typeof meshGraph>;
