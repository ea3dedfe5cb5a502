import * as z from "zod";
import { parseDuration } from "../../protocol/durations.js";
import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { policyShape } from "../calling/policy.js";
import { selectorOptions, toolShape } from "../offerings/definition-checks.js";
import { optionsOf, seconds, signalOption } from "../offerings/options.js";
import { schemaOption } from "../offerings/schemas.js";
import { CURRENT_MODELS } from "./vendors/models.js";

// The schemas are built on demand, so that an agent without a model does not pay for them.

const text = () => z.string().min(1);

const parameterShape = () => ({
  maxOutputTokens: z.int().positive().optional(),
  maxTokens: z.int().positive().optional(),
  reasoningEffort: z.enum(["none", "minimal", "low", "medium", "high", "xhigh", "max"]).optional(),
  promptCaching: z.boolean().optional(),
  temperature: z.number().min(0).optional(),
  topP: z.number().min(0).max(1).optional(),
  stop: z.array(z.string()).optional(),
  modelParams: z.record(z.string(), z.unknown()).optional(),
});

const accessShape = () => ({
  baseUrl: text().optional(),
  apiKey: text().optional(),
  api: z.enum(["responses", "chat"]).optional(),
});

const PERIODS = new Map(
  Object.entries({ second: "1s", minute: "1m", hour: "1h", day: "1d", week: "7d", month: "30d" }),
);
const MAX_PERIOD_MS = 366 * 86_400_000;

/** `per` comes out in milliseconds. */
function budgetOption() {
  const error = 'expected seconds, or a period such as "12h" or "day", of up to 366 days';
  const inMilliseconds = (per: unknown): number | undefined => {
    const milliseconds = parseDuration(PERIODS.get(String(per)) ?? String(per));
    return milliseconds && Math.ceil(milliseconds);
  };
  return optionsOf({
    tokens: z.int().positive(),
    per: z.preprocess(inMilliseconds, z.number({ error }).positive({ error }).max(MAX_PERIOD_MS, { error })),
    by: z.enum(["caller", "all"]).default("all"),
  });
}

export function providerOptions() {
  const { description, version, tags, allow, authRequired } = toolShape;
  return optionsOf({
    ...parameterShape(),
    ...accessShape(),
    description,
    version,
    tags,
    allow,
    authRequired,
    model: z.string().regex(/^[\w-]+\/./, `expected "vendor/name", such as "anthropic/${CURRENT_MODELS.claude}"`),
    name: toolShape.name.default("process_chat"),
    capability: toolShape.name.default("llm"),
    timeout: seconds.optional(),
    budget: budgetOption().optional(),
  });
}

export function toolOptions(direct: boolean) {
  const { timeout, streamTimeout, customHeaders } = policyShape;
  const capability = selectorOptions.capability.default("llm");
  const selector = optionsOf({ ...selectorOptions, capability, timeout, streamTimeout, customHeaders });
  const filterEntry = z.preprocess(expandFilterEntry, optionsOf(selectorOptions).partial());
  return optionsOf({
    ...toolShape,
    ...parameterShape(),
    ...accessShape(),
    // Not a union, whose error would hide what is wrong inside a selector.
    provider: direct ? text() : selector,
    model: text().optional(),
    filter: z.preprocess(
      (filter) => (isObject(filter) ? [filter] : filter),
      z.array(filterEntry).max(LIMITS.dependenciesPerTool).default([]),
    ),
    filterMode: z.enum(["all", "best_match", "*"]).default("all"),
    maxIterations: z.int().positive().optional(),
    parallelToolCalls: z.boolean().optional(),
    systemPrompt: z.string().optional(),
    contextParam: text().optional(),
    returns: schemaOption.optional(),
    responseModel: schemaOption.optional(),
    outputMode: z.enum(["strict", "hint", "text"]).optional(),
    budget: budgetOption().optional(),
  }).superRefine(({ model, baseUrl, apiKey, api }, context) => {
    if (direct && !model) {
      context.addIssue("a provider given by its vendor's name needs a model");
    }
    if (!direct && (baseUrl || apiKey || api)) {
      context.addIssue("api, baseUrl and apiKey belong on the provider agent");
    }
  });
}

export function callOptions() {
  return optionsOf({
    ...parameterShape(),
    model: text().optional(),
    maxIterations: z.int().positive().optional(),
    media: z.array(z.unknown()).max(LIMITS.modelFiles).optional(),
    context: z.custom<object>(isObject, "expected an object").optional(),
    contextMode: z.enum(["append", "merge", "prepend", "replace"]).default("append"),
    signal: signalOption.optional(),
  });
}

export type ProviderOptions = z.output<ReturnType<typeof providerOptions>>;
export type ToolOptions = z.output<ReturnType<typeof toolOptions>>;
export type BudgetOptions = z.output<ReturnType<typeof budgetOption>>;
export type CallOptions = z.output<ReturnType<typeof callOptions>>;

/** A string is short for a selector of that capability, and `"*"` for a selector of any. */
function expandFilterEntry(entry: unknown): unknown {
  if (typeof entry !== "string") {
    return entry;
  }
  return { capability: entry === "*" ? undefined : entry };
}
