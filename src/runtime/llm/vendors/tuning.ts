// Reasoning effort and prompt caching, in each API's terms.
import type { LanguageModelV3CallOptions, LanguageModelV3Message, SharedV3ProviderOptions } from "@ai-sdk/provider";
import type { Params } from "../chat.js";
import type { Api } from "./catalog.js";

/** For models that take a number of tokens and not a level. Anthropic's least is 1024, and Gemini Flash's most 24576. */
const THINKING_TOKENS = new Map(
  Object.entries({ none: 0, minimal: 1024, low: 2048, medium: 8192, high: 16_384, xhigh: 24_576, max: 24_576 }),
);
const CLAUDE_BEFORE_4_6 = /claude-(3|[a-z]+-4(-[0-5])?(?!-?\d{1,2}\b))/;
const CLAUDE_4_6 = /claude-[a-z]+-4-6/;

interface Tunable {
  api: Api;
  id: string;
  params: Params;
  prompt: LanguageModelV3Message[];
}

export function reasoningOptions({ api, id, params, prompt }: Tunable): SharedV3ProviderOptions {
  const { reasoning_effort: effort } = params;
  if (api === "responses") {
    // An Azure deployment's name need not tell the client that its model reasons.
    const forceReasoning = effort !== undefined && !/^(gpt-|o\d)/.test(id) ? true : undefined;
    // Nothing is stored at the vendor, so the reasoning comes back encrypted and any replica can go on with it.
    return { openai: { store: false, reasoningEffort: effort, reasoningSummary: null, forceReasoning } };
  }
  if (api === "chat") {
    return { openai: { reasoningEffort: effort }, compatible: { reasoningEffort: effort } };
  }
  const tokens = THINKING_TOKENS.get(effort ?? "");
  if (effort === undefined || tokens === undefined) {
    return {};
  }
  // Not every model can stop thinking, or has the levels below this one.
  const level = effort === "none" || effort === "minimal" ? "low" : effort;
  const upToHigh = level === "xhigh" || level === "max" ? "high" : level;
  if (api === "gemini") {
    const thinkingConfig = /gemini-2/.test(id) ? { thinkingBudget: tokens } : { thinkingLevel: upToHigh };
    return { google: { thinkingConfig }, vertex: { thinkingConfig } };
  }
  if (api === "bedrock" && !id.includes("claude")) {
    return effort === "none" ? {} : { bedrock: { reasoningConfig: { type: "enabled", maxReasoningEffort: upToHigh } } };
  }
  if (CLAUDE_BEFORE_4_6.test(id)) {
    const thinking = { type: "enabled", budgetTokens: tokens };
    return tokens > 0 && mayThink(prompt) ? { anthropic: { thinking }, bedrock: { reasoningConfig: thinking } } : {};
  }
  const thinking = effort === "none" ? undefined : { type: "adaptive" };
  const claudeLevel = level === "xhigh" && CLAUDE_4_6.test(id) ? "high" : level;
  return {
    anthropic: { thinking, effort: claudeLevel },
    bedrock: { reasoningConfig: { ...thinking, maxReasoningEffort: claudeLevel } },
  };
}

/** With a fixed budget, Claude refuses a tool loop that did not begin with its own thinking, as after a failover. */
function mayThink(prompt: LanguageModelV3Message[]): boolean {
  // A message that carries the tools' files goes on with their loop.
  const question = prompt.findLastIndex(
    ({ role }, position) => role === "user" && prompt[position - 1]?.role !== "tool",
  );
  const opening = prompt[question + 1];
  return opening?.role !== "assistant" || opening.content[0]?.type === "reasoning";
}

type Sampling = Pick<LanguageModelV3CallOptions, "temperature" | "topP" | "topK">;

/** Newer Claude models refuse these. Anthropic's client knows that, and Bedrock's does not. */
export function refusesSampling(api: Api, id: string): boolean {
  return api === "bedrock" && id.includes("claude") && !CLAUDE_BEFORE_4_6.test(id) && !CLAUDE_4_6.test(id);
}

export function samplingOf({ api, id, params }: Tunable): Sampling {
  return refusesSampling(api, id) ? {} : { temperature: params.temperature, topP: params.top_p, topK: params.top_k };
}

/**
 * Marks the system prompt, which other conversations share, and the last message, which the next turn builds on. The
 * other vendors cache without being asked.
 */
export function withCachePoints({ api, id, params, prompt }: Tunable): LanguageModelV3Message[] {
  const takesMarks = api === "anthropic" || (api === "bedrock" && /claude|nova/.test(id));
  if (!params.prompt_caching || !takesMarks) {
    return prompt;
  }
  const providerOptions = {
    anthropic: { cacheControl: { type: "ephemeral" } },
    bedrock: { cachePoint: { type: "default" } },
  };
  return prompt.map((message) =>
    message.role === "system" || message === prompt.at(-1) ? { ...message, providerOptions } : message,
  );
}
