import * as z from "zod";
import { describeIssues } from "../../protocol/issues.js";
import { tryParseJson } from "../../protocol/json.js";
import { selectorSchema } from "../../protocol/schemas/selector.js";
import { type Language, type LanguageName, namer } from "../languages/language.js";
import { invalid, listIn } from "../options.js";
import type { Kind, Prerequisite, Request } from "./kind.js";
import { presetFor, providerName, serviceNeeded, variablesNeeded } from "./llm-vendors.js";
import { checkCapability } from "./tool-names.js";

type Selector = z.output<typeof selectorSchema>;

const PROMPT_FILES: Record<LanguageName, (name: string) => string> = {
  typescript: (name) => `file://prompts/${name}.hbs`,
  python: (name) => `file://prompts/${name}.jinja2`,
  java: (name) => `classpath:prompts/${name}.ftl`,
};

const JAVA_FILTER_MODES: Record<string, string> = { all: "ALL", best_match: "BEST_MATCH", "*": "WILDCARD" };

export const llm: Kind = {
  summary: "An agent whose tool asks a model",
  takes: [
    ...(["tool-name", "tool-description", "vendor", "model", "provider-tags", "system-prompt"] as const),
    ...(["context-param", "response-format", "filter", "filter-mode", "max-iterations"] as const),
  ],
  defaultName: () => "llm-consumer",
  plan(request) {
    const { name, language, "filter-mode": filterMode, "system-prompt": prompt } = request;
    const { model, tags } = presetFor(request);
    const capability = checkCapability(request["tool-name"] ?? name.replaceAll("-", "_"));
    const filter = parseFilter(request.filter).map((selector) => spelledFor(language, selector));
    const ownFile = prompt !== undefined && /^(file:\/\/|classpath:)/.test(prompt);
    return {
      call: `meshctl call ${name}:${capability} '{"message": "Hello"}'`,
      prerequisite: providerFor(request),
      notes: ownFile ? [`No prompt was written. The agent reads ${prompt} when it starts.`] : [],
      context: {
        ...{ capability, filter, ownFile },
        function: namer(language)(capability),
        toolDescription: request["tool-description"] ?? request.description ?? "Ask the model.",
        contextParam: checkContextParam(language, request["context-param"]),
        providerTags: request["provider-tags"] ?? [`+${tags[0]}`],
        model: request.model === undefined ? undefined : model,
        filterMode: filterMode && language.name === "java" ? JAVA_FILTER_MODES[filterMode] : filterMode,
        // One turn is too few for a model that calls a tool and then answers.
        maxIterations: request["max-iterations"] ?? (filter.length > 0 || filterMode === "*" ? 10 : 1),
        systemPrompt: ownFile ? prompt : PROMPT_FILES[language.name](name),
        promptText: prompt?.trim(),
        structured: request["response-format"] === "json",
      },
    };
  },
};

function providerFor(request: Request): Prerequisite {
  const preset = presetFor(request);
  const usual = providerName(request);
  const flags = request.model === undefined ? ["--vendor", request.vendor ?? "claude"] : ["--model", preset.model];
  const service = serviceNeeded(preset);
  return {
    text: `It needs an LLM provider in the mesh${service ? `, which needs ${service}` : ""}.`,
    agent: {
      kind: "llm-provider",
      name: usual === request.name ? "llm-provider" : usual,
      flags,
      secrets: variablesNeeded(preset),
    },
  };
}

/** Callers use this name, so it is refused where a function's would be changed. */
function checkContextParam({ reserved, title }: Language, name = "ctx"): string {
  if (/^[a-zA-Z]\w*$/.test(name) && !reserved.has(name)) {
    return name;
  }
  throw invalid(`--context-param cannot be "${name}" in ${title}.`, "Give a name such as ctx.");
}

function parseFilter(flag = ""): Selector[] {
  const hint = `Write it like '[{"tags": ["data"]}]', or like weather,flights.`;
  const parsed = /^\s*[[{]/.test(flag) ? tryParseJson(flag) : listIn(flag);
  if (parsed === undefined) {
    throw invalid("--filter is not valid JSON.", hint);
  }
  const selectors = [parsed].flat().map((entry) => (typeof entry === "string" ? { capability: entry } : entry));
  const { data, error } = z.array(selectorSchema.strict()).safeParse(selectors);
  if (!data) {
    throw invalid(`--filter is not a list of selectors: ${describeIssues(error.issues)}.`, hint);
  }
  return data;
}

function spelledFor({ name, title }: Language, selector: Selector): Selector {
  const lacking = ({ typescript: [], python: ["entity"], java: ["entity", "namespace"] } as const)[name];
  const key = lacking.find((each) => selector[each] !== undefined);
  if (key) {
    throw invalid(`A filter in ${title} cannot name the ${key}.`, "Leave it out, or use --lang typescript.");
  }
  // An annotation cannot hold a list in a list, so Java writes alternatives as "a|b".
  return name === "java" ? { ...selector, tags: selector.tags?.map((tag) => [tag].flat().join("|")) } : selector;
}
