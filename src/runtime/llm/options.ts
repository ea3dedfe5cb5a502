import * as z from "zod";
import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { policyShape } from "../calling/policy.js";
import { selectorOptions, toolShape } from "../offerings/definition-checks.js";
import { optionsOf, seconds, signalOption } from "../offerings/options.js";
import { schemaOption } from "../offerings/schemas.js";

// The schemas are built on demand, so that an agent without a model does not pay for them.

const text = () => z.string().min(1);

const parameterShape = () => ({
  maxOutputTokens: z.int().positive().optional(),
  temperature: z.number().min(0).optional(),
  topP: z.number().min(0).max(1).optional(),
  stop: z.array(z.string()).optional(),
  modelParams: z.record(z.string(), z.unknown()).optional(),
});

const accessShape = () => ({ baseUrl: text().optional(), apiKey: text().optional() });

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
    model: z.string().regex(/^[\w-]+\/./, 'expected "vendor/name", such as "anthropic/claude-sonnet-4-5"'),
    name: toolShape.name.default("process_chat"),
    capability: toolShape.name.default("llm"),
    timeout: seconds.optional(),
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
  }).superRefine(({ model, baseUrl, apiKey }, context) => {
    if (direct && !model) {
      context.addIssue("a provider given by its vendor's name needs a model");
    }
    if (!direct && (baseUrl || apiKey)) {
      context.addIssue("baseUrl and apiKey belong on the provider agent");
    }
  });
}

export function callOptions() {
  return optionsOf({
    ...parameterShape(),
    model: text().optional(),
    maxIterations: z.int().positive().optional(),
    context: z.custom<object>(isObject, "expected an object").optional(),
    contextMode: z.enum(["append", "merge", "prepend", "replace"]).default("append"),
    signal: signalOption.optional(),
  });
}

export type ProviderOptions = z.output<ReturnType<typeof providerOptions>>;
export type ToolOptions = z.output<ReturnType<typeof toolOptions>>;
export type CallOptions = z.output<ReturnType<typeof callOptions>>;

/** A string is short for a selector of that capability, and `"*"` for a selector of any. */
function expandFilterEntry(entry: unknown): unknown {
  if (typeof entry !== "string") {
    return entry;
  }
  return { capability: entry === "*" ? undefined : entry };
}
