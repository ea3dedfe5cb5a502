import type { RegistryClient } from "../net/registry-client.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { Explanation, MeshGraph, NeedsReport } from "../protocol/explanation.js";
import { isObject, type JsonObject, tryParseJson } from "../protocol/json.js";
import type { AgentEntry } from "../protocol/listing.js";
import type { TagList } from "../protocol/tags.js";
import { matchAgents } from "./agents.js";

export type NeedsFilter = Partial<Record<"agent_id" | "function_name" | "unresolved", string>>;

export const fetchGraph = (registry: RegistryClient): Promise<MeshGraph> => ask(registry, "graph", {});

export const explainNeeds = (registry: RegistryClient, filter: NeedsFilter): Promise<NeedsReport> =>
  ask(registry, "needs", filter);

/** The registry checks the selector, with the schema that it has for dependencies. */
export const explainSelector = (registry: RegistryClient, selector: object, namespace: string): Promise<Explanation> =>
  ask(registry, "selector", { selector: JSON.stringify(selector), namespace });

async function ask<T>(registry: RegistryClient, route: string, query: Record<string, string>): Promise<T> {
  const response = await registry.send("GET", `/explain/${route}?${new URLSearchParams(query)}`);
  const body = tryParseJson(response.text);
  if (response.status === 400 && isObject(body)) {
    throw new MeshError(String(body.error), { code: "INVALID_INPUT" });
  }
  if (response.status === 404) {
    throw new MeshError(`The registry at ${registry.url} does not explain its wiring.`, {
      code: "UNSUPPORTED",
      hint: "Only meshctl's own registry does. `meshctl status` shows the providers that were chosen.",
    });
  }
  return registry.read<T>(response);
}

/** The one agent that a name means. Replicas are wired alike, so the newest stands for all. */
export function pickAgent(agents: readonly AgentEntry[], wanted: string): AgentEntry {
  const matches = matchAgents(agents, wanted);
  const healthy = matches.filter(({ status }) => status === "healthy");
  const choices = healthy.length > 0 ? healthy : matches;
  if (new Set(choices.map(({ namespace, name }) => `${namespace} ${name}`)).size > 1) {
    const lines = choices.map(({ id, namespace }) => `  ${id} (${namespace})`);
    throw new MeshError(`"${wanted}" names several agents:\n${lines.join("\n")}`, {
      code: "AMBIGUOUS",
      hint: "Give one of these ids.",
    });
  }
  return choices.reduce((a, b) => (b.created_at > a.created_at ? b : a));
}

/** A capability, `*` for any, or a whole selector in JSON. */
export function parseSelector(text: string): JsonObject {
  if (!/^\s*\{/.test(text)) {
    return text === "*" ? {} : { capability: text };
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new MeshError(`The selector must be JSON: ${messageOf(error)}.`, {
      code: "INVALID_INPUT",
      hint: `Write it like '{"capability": "weather", "tags": ["+accurate"]}', or give only the capability.`,
    });
  }
}

/** `a,+b,c|d` is `["a", "+b", ["c", "d"]]`. */
export function parseTags(text: string): TagList {
  const split = (whole: string, separator: string): string[] =>
    whole.split(separator).flatMap((part) => part.trim() || []);
  return split(text, ",").map((term) => (term.includes("|") ? split(term, "|") : term));
}
