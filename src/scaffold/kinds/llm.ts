import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { tryParseJson } from "../../protocol/json.js";
import { selectorSchema } from "../../protocol/registration.js";
import type { Kind } from "./kind.js";
import { listIn, presetFor } from "./llm-vendors.js";

const DEFAULT_PROMPT = `You are a helpful assistant.
{{#if audience}}Write for this audience: {{audience}}{{/if}}
{{#if tools}}Use these tools where they help: {{join tools ", "}}{{/if}}`;

export const llm: Kind = (options) => {
  const { name, "filter-mode": filterMode, "context-param": contextParam = "ctx" } = options;
  if (!/^[a-zA-Z]\w*$/.test(String(contextParam)) || contextParam === "message") {
    throw invalid(`--context-param cannot be "${contextParam}".`, 'Give a name such as ctx. "message" is taken.');
  }
  const { model, tags } = presetFor(options);
  const filter = parseFilter(options.filter);
  const prompt = String(options["system-prompt"] ?? DEFAULT_PROMPT);
  const isFile = prompt.startsWith("file://");
  const tool = name.replaceAll("-", "_");
  return {
    call: `meshctl call ${name}:${tool} '{"message": "Hello"}'`,
    context: {
      ...{ tool, contextParam, filter, filterMode },
      providerTag: `+${tags[0]}`,
      model: options.model === undefined ? undefined : model,
      tags: listIn(options.tags),
      // One turn is too few for a model that calls a tool and then answers.
      maxIterations: options["max-iterations"] ?? (filter.length > 0 || filterMode === "*" ? 10 : 1),
      systemPrompt: isFile ? prompt : `file://prompts/${name}.hbs`,
      promptText: isFile ? DEFAULT_PROMPT : prompt,
      structured: options["response-format"] === "json",
    },
  };
};

function parseFilter(flag: unknown): unknown[] {
  if (typeof flag !== "string" || !/^\s*[[{]/.test(flag)) return listIn(flag).map((capability) => ({ capability }));
  const hint = `Write it like '[{"tags": ["data"]}]', or like weather,flights.`;
  const parsed = tryParseJson(flag);
  if (parsed === undefined) throw invalid("--filter is not valid JSON.", hint);
  const selectors = [parsed].flat().map((entry) => (typeof entry === "string" ? { capability: entry } : entry));
  const { data, error } = z.array(selectorSchema.strict()).safeParse(selectors);
  if (!data) throw invalid(`--filter is not a list of selectors: ${describeIssues(error.issues)}.`, hint);
  return data;
}

function invalid(message: string, hint: string): MeshError {
  return new MeshError(message, { code: "INVALID_INPUT", hint });
}
