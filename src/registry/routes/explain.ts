import { MeshError } from "../../protocol/errors.js";
import type { NeedsReport } from "../../protocol/explanation.js";
import { describeIssues } from "../../protocol/issues.js";
import { tryParseJson } from "../../protocol/json.js";
import { explanation, meshGraph, needsReport } from "../../protocol/schemas/explanation.js";
import { selectorSchema } from "../../protocol/schemas/selector.js";
import { parseConstraint } from "../../protocol/versions.js";
import { toolsOf } from "../directory/member.js";
import { rankingOf } from "../directory/wiring.js";
import type { RegistryParts } from "../parts.js";
import { Explainer } from "../views/explainer.js";
import { graphOf } from "../views/graph.js";
import { fail, type RouteContext, type Routes } from "./route.js";

const MAX_NEEDS = 500;

/** The routes under /explain, which say how the mesh is wired and why. They change nothing. */
export const EXPLAIN_ROUTES: Routes = {
  "GET /explain/graph": {
    summary: "Who depends on whom.",
    replies: { 200: meshGraph },
    handle: (c, { directory }) => c.json(graphOf(directory.members.values())),
  },

  "GET /explain/needs": {
    summary: "Why each dependency has its provider.",
    query: ["agent_id", "function_name", "unresolved"],
    replies: { 200: needsReport },
    handle: explainNeeds,
  },

  "GET /explain/selector": {
    summary: "What a selector, given as JSON, would find.",
    query: ["selector", "namespace"],
    replies: { 200: explanation },
    handle: explainSelector,
  },
};

function explainNeeds(c: RouteContext, { directory }: RegistryParts): Response {
  const { agent_id, function_name, unresolved } = c.req.query();
  let needs = [...directory.members.values()]
    .filter((member) => (agent_id ? member.id === agent_id : member.healthy))
    .flatMap(toolsOf)
    .filter(({ tool }) => !function_name || tool.function_name === function_name)
    .flatMap((offering) => offering.needs);
  if (unresolved === "true") {
    needs = needs.filter((need) => rankingOf(need).length === 0);
    // The required ones go first, so that they remain if the list is cut.
    needs.sort((a, b) => Number(b.required) - Number(a.required));
  }
  const explainer = new Explainer(directory);
  const explained = needs.slice(0, MAX_NEEDS).map((need) => explainer.need(need));
  return c.json({ needs: explained, omitted: needs.length - explained.length } satisfies NeedsReport);
}

function explainSelector(c: RouteContext, { directory }: RegistryParts): Response {
  // Strict, because a misspelt key would quietly widen the selector.
  const { data: selector, error } = selectorSchema.strict().safeParse(tryParseJson(c.req.query("selector") ?? ""));
  if (!selector) {
    return fail(c, 400, `The selector is not valid: ${describeIssues(error.issues)}.`);
  }
  try {
    if (selector.version?.trim()) {
      parseConstraint(selector.version);
    }
  } catch (error) {
    if (error instanceof MeshError) {
      return fail(c, 400, `${error.message} ${error.hint}`);
    }
    throw error;
  }
  const explainer = new Explainer(directory);
  return c.json(explainer.selector(selector, c.req.query("namespace") || "default", c.var.caller?.entity));
}
