// Reads what a vendor's client gives, whole or as a stream, into a reply.

import type {
  LanguageModelV3,
  LanguageModelV3CallOptions,
  LanguageModelV3Content,
  LanguageModelV3FinishReason,
  LanguageModelV3GenerateResult,
  LanguageModelV3Reasoning,
  LanguageModelV3Text,
  SharedV3ProviderMetadata,
} from "@ai-sdk/provider";
import { restoreNumbers } from "../../../protocol/exact-json.js";
import type { KeptPart, Reasoning, Reply, ToolCall, Usage } from "../chat.js";
import { IncompleteAnswerError, ModelRefusalError } from "../errors.js";
import { afterLoneClosingTag, ThinkTagFilter, withoutThinkTags } from "../think-tags.js";
import type { FinishReason } from "../types.js";
import type { Api } from "./catalog.js";
import { ChatFields } from "./chat-reasoning.js";
import { keptParts } from "./reasoning.js";
import { refusalIn } from "./refusals.js";

export interface Generated
  extends Pick<LanguageModelV3GenerateResult, "content" | "usage" | "finishReason" | "warnings"> {
  chat: ChatFields;
  /** The text of a refusal that the client may have missed. */
  refusal: string | undefined;
}

type Block = LanguageModelV3Text | LanguageModelV3Reasoning;

/** Waits for the vendor, for no longer than it may be silent. */
export type Timed = <T>(work: PromiseLike<T>) => Promise<T>;

export async function generate(
  client: LanguageModelV3,
  request: LanguageModelV3CallOptions,
  timed: Timed,
): Promise<Generated> {
  const result = await timed(client.doGenerate(request));
  const chat = new ChatFields();
  chat.read(result.response?.body);
  return { ...result, content: result.content.map(withExactNumbers), chat, refusal: refusalIn(result.response?.body) };
}

/** Yields the answer's text, and none of the reasoning. */
export async function* stream(
  client: LanguageModelV3,
  request: LanguageModelV3CallOptions,
  timed: Timed,
): AsyncGenerator<string, Generated> {
  const reader = (await timed(client.doStream({ ...request, includeRawChunks: true }))).stream.getReader();
  const content: LanguageModelV3Content[] = [];
  const open = new Map<string, Block>();
  const chat = new ChatFields();
  const filter = new ThinkTagFilter();
  let warnings: Generated["warnings"] = [];
  let refusal: string | undefined;
  for (;;) {
    const { value: part } = await timed(reader.read());
    // The clients end even a stream that broke off with a `finish`, but one without a reason.
    if (!part || (part.type === "finish" && part.finishReason.unified === "other" && !part.finishReason.raw)) {
      throw new Error("the stream broke off");
    }
    switch (part.type) {
      case "error":
        throw part.error;
      case "stream-start":
        warnings = part.warnings;
        break;
      case "raw":
        chat.read(part.rawValue);
        refusal ||= refusalIn(part.rawValue) ?? refusal;
        break;
      case "tool-call":
        content.push(withExactNumbers(part));
        break;
      case "text-start":
      case "text-delta":
      case "text-end":
      case "reasoning-start":
      case "reasoning-delta":
      case "reasoning-end": {
        const key = `${part.type.startsWith("text") ? "text" : "reasoning"} ${part.id}`;
        const begun = part.type.endsWith("start") ? undefined : open.get(key);
        const block: Block =
          begun ?? (key.startsWith("text") ? { type: "text", text: "" } : { type: "reasoning", text: "" });
        if (!begun) {
          open.set(key, block);
          content.push(block);
        }
        const delta = "delta" in part ? part.delta : "";
        block.text += delta;
        block.providerMetadata = merged(block.providerMetadata, part.providerMetadata);
        yield* [isAnswer(block) ? filter.push(delta) : ""].filter(Boolean);
        break;
      }
      case "finish":
        yield* [filter.end()].filter(Boolean);
        return { ...part, content, warnings, chat, refusal };
    }
  }
}

/** See exact-numbers.ts. A typed answer may be a tool call that the client has made text of. */
function withExactNumbers(part: LanguageModelV3Content): LanguageModelV3Content {
  if (part.type === "tool-call") {
    return { ...part, input: restoreNumbers(part.input) };
  }
  return part.type === "text" ? { ...part, text: restoreNumbers(part.text) } : part;
}

function merged(
  earlier: SharedV3ProviderMetadata = {},
  later: SharedV3ProviderMetadata = {},
): SharedV3ProviderMetadata {
  const changed = Object.entries(later).map(([client, marks]) => [client, { ...earlier[client], ...marks }]);
  return { ...earlier, ...Object.fromEntries(changed) };
}

/** OpenAI's models mark the remarks that they make along the way as commentary. */
function isAnswer(part: LanguageModelV3Content): part is LanguageModelV3Text {
  return part.type === "text" && part.providerMetadata?.openai?.phase !== "commentary";
}

interface Author {
  /** As `"vendor/name"`. */
  model: string;
  source: string;
  api: Api;
}

/** Throws if the model refused, or ended abnormally with nothing that can be used. */
export function replyOf(generated: Generated, { model, source, api }: Author): Reply {
  const { content: parts, finishReason: ending, refusal } = generated;
  const written = parts.map((part) => (isAnswer(part) ? part.text : "")).join("");
  const content = withoutThinkTags(api === "chat" ? afterLoneClosingTag(written) : written);
  const calls = parts.filter((part) => part.type === "tool-call");
  const usage = usageOf(generated, model);
  const finishReason = finishReasonOf(ending, calls.length > 0);
  const why = ending.raw ?? "no reason given";

  if (ending.unified === "content-filter" || ending.raw === "refusal" || refusal !== undefined) {
    const said = content || refusal || "";
    const words = said ? `: ${said.slice(0, 300)}` : ending.raw ? ` (${ending.raw}).` : ".";
    throw new ModelRefusalError(`${model} declined to answer${words}`, said).withUsage(usage);
  }
  // The arguments of a call that was cut may still parse, so none of the turn's calls is made.
  if (finishReason === "length" && (calls.length > 0 || !content.trim())) {
    const when = calls.length > 0 ? "while it called a tool" : "before it answered";
    throw new IncompleteAnswerError(`${model} reached its limit of tokens ${when}.`, "length").withUsage(usage);
  }
  const isAbnormal = finishReason === "other" || finishReason === "unknown";
  if (ending.unified === "error" || ending.raw === "error" || (isAbnormal && !content.trim())) {
    throw new IncompleteAnswerError(`${model} ended without an answer (${why}).`, "other").withUsage(usage);
  }

  const reasoning = reasoningOf(generated, source, api, content !== written);
  const keptCalls = reasoning?.parts.filter(({ type }) => type === "tool-call");
  const toolCalls = calls.map(
    ({ toolCallId: id, toolName: name, input }, position): ToolCall => ({
      id,
      type: "function",
      function: { name, arguments: input },
      _mesh_signature: api === "gemini" ? keptCalls?.[position]?.marks?.thoughtSignature : undefined,
    }),
  );
  return {
    role: "assistant",
    content,
    tool_calls: toolCalls.length > 0 ? toolCalls : undefined,
    _mesh_usage: usage,
    _mesh_finish_reason: finishReason,
    _mesh_reasoning: reasoning,
  };
}

function finishReasonOf({ unified, raw }: LanguageModelV3FinishReason, hasCalls: boolean): FinishReason {
  // Compatible servers and Bedrock have words for these that the clients do not know.
  if (unified === "length" || /length|max_tokens|context_window/i.test(raw ?? "")) {
    return "length";
  }
  if (hasCalls) {
    return "tool_calls";
  }
  if (unified === "stop" || /^(eos|end|stop)/i.test(raw ?? "")) {
    return "stop";
  }
  return raw ? "other" : "unknown";
}

function usageOf({ usage: { inputTokens, outputTokens } }: Generated, model: string): Usage {
  return {
    prompt_tokens: inputTokens.total ?? 0,
    completion_tokens: outputTokens.total ?? 0,
    model,
    cached_tokens: inputTokens.cacheRead || undefined,
    cache_write_tokens: inputTokens.cacheWrite || undefined,
    reasoning_tokens: outputTokens.reasoning || undefined,
  };
}

/** Undefined if the message's text and calls are all that there is to hand back. */
function reasoningOf({ content, chat }: Generated, source: string, api: Api, hasTags: boolean): Reasoning | undefined {
  let parts = keptParts(content);
  if (api === "chat") {
    const calls = parts.filter(({ type }) => type === "tool-call");
    const signed = calls.map((call, position): KeptPart => {
      const thoughtSignature = chat.signatures.get(position);
      return { ...call, marks: thoughtSignature ? { thoughtSignature } : undefined };
    });
    parts = [...parts.filter(({ type }) => type === "text"), ...signed];
  }
  const fields = Object.keys(chat.fields).length > 0 ? chat.fields : undefined;
  return hasTags || fields || parts.some(({ marks }) => marks) ? { source, parts, fields } : undefined;
}
