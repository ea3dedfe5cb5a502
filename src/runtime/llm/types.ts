import type { JsonObject } from "../../protocol/json.js";
import type { Selector } from "../../protocol/selector.js";
import type { CallPolicy } from "../calling/policy.js";
import type { Dependency, Injected, OfferingDefinition, ToolDefinition } from "../offerings/definitions.js";
import type { Schema } from "../offerings/schemas.js";

/** A call's values win over its tool's, and a tool's over its provider's. */
export interface ModelParameters {
  /** The most tokens that one turn may write. Default: the vendor's. */
  maxOutputTokens?: number;
  /** MCP Mesh's name for the same. `maxOutputTokens` wins. Default: the vendor's. */
  maxTokens?: number;
  /** How much the model reasons before it answers. Default: the vendor's. */
  reasoningEffort?: "none" | "minimal" | "low" | "medium" | "high" | "xhigh" | "max";
  /** Asks Anthropic and Bedrock to cache the prompt. OpenAI and Gemini do so unasked. Default false. */
  promptCaching?: boolean;
  /** How much the model varies its wording. Default: the vendor's. */
  temperature?: number;
  /** The share of likely tokens that it samples from, from 0 to 1. Default: the vendor's. */
  topP?: number;
  /** Texts at which it stops writing. Default: none. */
  stop?: readonly string[];
  /** Further parameters by their wire names, such as `{ seed: 7, top_k: 40 }`. Default: none. */
  modelParams?: JsonObject;
}

export interface VendorAccess {
  /** Where the vendor's API is. Default: the vendor's variable, such as OPENAI_BASE_URL, or its public address. */
  baseUrl?: string;
  /** The vendor's key. Default: the vendor's variable, such as OPENAI_API_KEY. */
  apiKey?: string;
  /** Which of OpenAI's APIs to use. Default: MESH_LLM_API, or `"responses"` at OpenAI and Azure and `"chat"` elsewhere. */
  api?: "responses" | "chat";
}

/** A limit on tokens, input and output together. Past it, calls fail with `BUDGET_EXCEEDED` until the period ends. */
export interface LlmBudget {
  /** How many may be used in one period. */
  tokens: number;
  /** The period, which begins with its first tokens: seconds, a duration such as `"12h"`, or a word such as `"day"`. */
  per: number | string;
  /** Whether each caller has that many, or all callers together. Default `"all"`. */
  by?: "caller" | "all";
}

/** Why a turn ended. `length` is the limit of tokens, `other` an abnormal ending, and `unknown` that nobody said. */
export type FinishReason = "stop" | "length" | "tool_calls" | "other" | "unknown";

export interface LlmProviderDefinition
  extends ModelParameters,
    VendorAccess,
    Pick<OfferingDefinition<[]>, "description" | "version" | "tags" | "allow" | "authRequired"> {
  /** `"vendor/name"`, such as `"anthropic/claude-sonnet-5-6"`. */
  model: string;
  /** The tool's name. Default `"process_chat"`. */
  name?: string;
  /** The name that consumers ask for. Default `"llm"`. */
  capability?: string;
  /** Seconds that the vendor may take to answer, or stay silent in a stream. Default 120. */
  timeout?: number;
  /** Limits the tokens that its consumers use. Default: none. */
  budget?: LlmBudget;
}

export interface LlmMessage {
  role: "system" | "user" | "assistant";
  content: string;
}

/** A file for a model: a URI, a link, a tool's result with files in it, a `File`, or its content and its type. */
export type LlmMedia = string | { data: Uint8Array | string; mimeType: string; name?: string } | object;

/** A part of a message in a vendor's own form. */
export type ResolvedContent =
  | { type: "text"; text: string }
  | { type: "image_url"; image_url: { url: string; detail?: "low" | "high" | "auto" } }
  | { type: "image" | "document"; source: { type: "base64"; media_type: string; data: string } };

export interface LlmCallOptions extends ModelParameters {
  /** Files that go with the user's last message. One that cannot be read or sent is an error. Default: none. */
  media?: readonly LlmMedia[];
  /** Another model of the provider's vendor. Default: the tool's, or else the provider's. */
  model?: string;
  /** The most turns that the model gets. Default: the tool's, or 10. */
  maxIterations?: number;
  /** Variables for the system prompt. Default: none. */
  context?: JsonObject;
  /** `context` wins over the tool's context argument (`append` or `merge`), loses to it, or stands alone. Default `"append"`. */
  contextMode?: "append" | "merge" | "prepend" | "replace";
  /** Cancels the call. Default: none, but the call being served cancels it too. */
  signal?: AbortSignal;
}

/** What one call of `llm` took, summed over its turns. */
export interface LlmMeta {
  /** The model of the last turn, as `"vendor/name"`. */
  model: string;
  /** Its vendor. */
  provider: string;
  inputTokens: number;
  outputTokens: number;
  totalTokens: number;
  /** The part of `inputTokens` that the vendor read from its cache. */
  cachedTokens: number;
  /** The part of `inputTokens` that it wrote to its cache. */
  cacheWriteTokens: number;
  /** The part of `outputTokens` that was reasoning, where the vendor says. */
  reasoningTokens: number;
  /** Why the last turn ended. With `"length"`, the answer is cut short. */
  finishReason: FinishReason;
  latencyMs: number;
  iterations: number;
  toolCalls: { name: string; success: boolean }[];
}

/** The injected model. Each call of the tool gets one of its own. */
export interface MeshLlmAgent<Answer = string> {
  (input: string | readonly LlmMessage[], options?: LlmCallOptions): Promise<Answer>;
  /** The answer together with what it took. */
  withMeta(input: string | readonly LlmMessage[], options?: LlmCallOptions): Promise<{ answer: Answer; meta: LlmMeta }>;
  /** The model's text as it is written. `returns` does not apply. */
  stream(input: string | readonly LlmMessage[], options?: LlmCallOptions): AsyncGenerator<string, LlmMeta>;
  /** Puts this template text in the place of `systemPrompt`, for the rest of the tool's call. */
  setSystemPrompt(template: string): void;
  /** Of the call that finished last. Use `withMeta` for calls that overlap. */
  readonly meta: LlmMeta | undefined;
  /** What the filter selects now. */
  readonly tools: { name: string; description: string; capability: string }[];
  /** Whether it has a provider now. */
  readonly isAvailable: boolean;
}

// biome-ignore lint/suspicious/noExplicitAny: without `parameters` nothing says what the arguments are, and `unknown` would force casts
export type UncheckedArgs = Record<string, any>;

export interface LlmToolDefinition<
  Args = UncheckedArgs,
  Returns = string,
  Answer = Returns,
  Dependencies extends readonly Dependency[] = readonly Dependency[],
> extends Omit<ToolDefinition<Args, Dependencies>, "execute">,
    ModelParameters,
    VendorAccess {
  /** Selects a provider in the mesh. A vendor's name, with `model`, calls that vendor from this agent. */
  provider: string | (Selector & Pick<CallPolicy, "timeout" | "streamTimeout" | "customHeaders">);
  /** In place of the provider's model, if it is of the same vendor. Default: the provider's. */
  model?: string;
  /** The mesh tools that the model may call: those that any entry selects. A string is a capability. Default: none. */
  filter?: Selector | readonly (string | Selector)[];
  /** `best_match` keeps one tool for each capability, and `*` takes every tool of other agents. Default `all`. */
  filterMode?: "all" | "best_match" | "*";
  /** The most turns that the model gets in one call. Default 10. */
  maxIterations?: number;
  /** Runs the tool calls of one turn at the same time. Default false. */
  parallelToolCalls?: boolean;
  /** Template text, or `file://` and a path. Default: none. */
  systemPrompt?: string;
  /** The argument whose fields are the prompt's variables. Default: `ctx`, `prompt_context` or `llm_context`. */
  contextParam?: string;
  /** `llm` gives a value that has passed this schema, instead of text. Default: text. */
  returns?: Schema<Returns>;
  /** MCP Mesh's name for the same. It wins over `returns`. Default: `returns`. */
  responseModel?: Schema<Answer>;
  /** The vendor enforces the schema (`strict`), it goes in the prompt (`hint`), or is not sent (`text`). Default `"strict"`. */
  outputMode?: "strict" | "hint" | "text";
  /** Limits the tokens that this tool uses. Default: none. */
  budget?: LlmBudget;
  execute(
    args: Args,
    injected: { llm: MeshLlmAgent<NoInfer<Answer>> },
    ...dependencies: Injected<Dependencies>
  ): unknown;
}
