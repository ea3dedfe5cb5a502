import { errorBody } from "../net/server.js";
import { MeshError } from "../protocol/errors.js";
import type { NeedsReport } from "../protocol/explanation.js";
import { describeIssues } from "../protocol/issues.js";
import { tryParseJson } from "../protocol/json.js";
import { selectorSchema } from "../protocol/registration.js";
import { parseConstraint } from "../protocol/versions.js";
import type { RegistryApp } from "./app.js";
import type { Directory } from "./directory.js";
import { Explainer } from "./explainer.js";
import { graphOf } from "./graph.js";
import { rankingOf } from "./wiring.js";

const MAX_NEEDS = 500;

/** The routes under /explain, which say how the mesh is wired and why. They change nothing. */
export function addExplainRoutes(app: RegistryApp, { members }: Directory): void {
  app.get("/explain/graph", (c) => c.json(graphOf(members.values())));

  app.get("/explain/needs", (c) => {
    const { agent_id, function_name, unresolved } = c.req.query();
    const needs = [...members.values()]
      .filter((member) => (agent_id ? member.id === agent_id : member.healthy))
      .flatMap(({ offers }) => offers)
      .filter(({ tool }) => !function_name || tool.function_name === function_name)
      .flatMap((offer) => offer.needs)
      .filter((need) => unresolved !== "true" || rankingOf(need).length === 0);
    // Of a list of faults that is cut short, the worst must remain.
    if (unresolved === "true") needs.sort((a, b) => Number(b.required) - Number(a.required));
    const explainer = new Explainer(members.values());
    const explained = needs.slice(0, MAX_NEEDS).map((need) => explainer.need(need));
    return c.json({ needs: explained, omitted: needs.length - explained.length } satisfies NeedsReport);
  });

  app.get("/explain/selector", (c) => {
    // Strict, because a misspelt key would quietly widen the selector.
    const parsed = selectorSchema.strict().safeParse(tryParseJson(c.req.query("selector") ?? ""));
    if (!parsed.success)
      return c.json(errorBody(`The selector is not valid: ${describeIssues(parsed.error.issues)}.`), 400);
    try {
      if (parsed.data.version?.trim()) parseConstraint(parsed.data.version);
    } catch (error) {
      if (!(error instanceof MeshError)) throw error;
      return c.json(errorBody(`${error.message} ${error.hint}`), 400);
    }
    return c.json(new Explainer(members.values()).selector(parsed.data, c.req.query("namespace") || "default"));
  });
}
