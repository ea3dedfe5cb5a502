import * as z from "zod";
import { writeJson } from "../../protocol/exact-json.js";
import type { Identity } from "../../protocol/identity.js";
import { asText, isObject, type JsonObject } from "../../protocol/json.js";
import { jsonObject, optional } from "../../protocol/schemas/common.js";
import type { Span } from "../observing/span.js";
import type { FinishReason, ModelParameters } from "./types.js";

// MCP Mesh's delegation format, which takes its messages from OpenAI's chat API. Its agents send null for "unset".

const toolCallSchema = z.object({
  id: z.string(),
  type: z.literal("function").default("function"),
  function: z.object({ name: z.string(), arguments: z.string() }),
  /** Ours: Gemini's thought signature, for meshctl 0.1, which does not know `_mesh_reasoning`. */
  _mesh_signature: optional(z.string()),
});

const textPartSchema = z.object({ type: z.literal("text"), text: z.string() });

/** A file of any type. Only an image may be given by its address. */
const filePartSchema = z.object({
  type: z.literal("image_url"),
  image_url: z.object({
    url: z.string().refine(isFileUrl, "expected an http(s) URL, or a data URL"),
    detail: z.enum(["low", "high", "auto"]).optional().catch(undefined),
  }),
  /** Ours: the file's name. */
  _mesh_name: optional(z.string().max(256)),
});

function isFileUrl(url: string): boolean {
  return url.startsWith("data:") || (/^https?:/i.test(url) && URL.canParse(url));
}

/** Anthropic's forms of a file, which MCP Mesh's consumers send too, and OpenAI's become the one that we work with. */
function asFilePart(part: unknown): unknown {
  if (!isObject(part)) {
    return part;
  }
  const { type, source, file, input_audio: audio } = part;
  const at = (url: unknown, name?: unknown): JsonObject => ({
    type: "image_url",
    image_url: { url },
    _mesh_name: name,
  });
  const inline = (mimeType: string, data: unknown): JsonObject =>
    at(typeof data === "string" ? `data:${mimeType};base64,${data}` : undefined);
  if ((type === "image" || type === "document") && isObject(source) && source.type === "base64") {
    return inline(asText(source.media_type), source.data);
  }
  if (type === "input_audio" && isObject(audio)) {
    return inline(`audio/${asText(audio.format)}`, audio.data);
  }
  return type === "file" && isObject(file) ? at(file.file_data, file.filename) : part;
}

const partSchema = z.preprocess(asFilePart, z.discriminatedUnion("type", [textPartSchema, filePartSchema]));

const keptPartSchema = z.object({
  type: z.enum(["reasoning", "text", "tool-call"]),
  text: optional(z.string()),
  /** Signatures and the like. */
  marks: optional(z.record(z.string(), z.string())),
});

/** Ours: an assistant's message as its vendor wants it back. Only providers read it. */
const reasoningSchema = z.object({
  /** Who wrote it, and alone may be shown it. */
  source: z.string(),
  parts: z.array(keptPartSchema),
  /** The fields in which a compatible server gave it. */
  fields: optional(jsonObject),
});

const messageSchema = z.object({
  role: z.enum(["system", "user", "assistant", "tool"]),
  content: optional(z.union([z.string(), z.array(partSchema)])),
  tool_calls: optional(z.array(toolCallSchema)),
  tool_call_id: optional(z.string()),
  _mesh_reasoning: optional(reasoningSchema),
});

const toolSchema = z.object({
  type: z.literal("function").default("function"),
  function: z.object({
    name: z.string().min(1),
    description: optional(z.string()),
    parameters: optional(jsonObject),
    /** The provider is to call the tool itself, at this agent. */
    _mesh_endpoint: optional(z.string()),
  }),
});

export const paramsSchema = z.looseObject({
  model: optional(z.string()),
  max_tokens: optional(z.int().positive()),
  temperature: optional(z.number()),
  top_p: optional(z.number()),
  top_k: optional(z.number()),
  seed: optional(z.int()),
  presence_penalty: optional(z.number()),
  frequency_penalty: optional(z.number()),
  reasoning_effort: optional(z.string()),
  /** Ours. */
  prompt_caching: optional(z.boolean()),
  stop: optional(z.union([z.string(), z.array(z.string())])),
  parallel_tool_calls: optional(z.boolean()),
  max_iterations: optional(z.int().positive()),
  output_schema: optional(jsonObject),
  output_type_name: optional(z.string()),
  output_mode: optional(z.enum(["strict", "hint", "text"])),
});

export const messagesSchema = z.array(messageSchema).min(1);

export const requestSchema = z.object({
  messages: messagesSchema,
  tools: optional(z.array(toolSchema)),
  model_params: optional(paramsSchema),
  context: optional(jsonObject),
});

/** Some of MCP Mesh's providers give a structured answer as a value, not as its text. */
function contentAsText(content: unknown): string {
  if (typeof content === "string") {
    return content;
  }
  return content ? writeJson(content) : "";
}

const tokens = z.number().min(0);

export const usageSchema = z.object({
  prompt_tokens: tokens.catch(0),
  completion_tokens: tokens.catch(0),
  model: z.string().catch(""),
  // Ours. The first two are part of `prompt_tokens`, and the third of `completion_tokens`.
  cached_tokens: tokens.optional().catch(undefined),
  cache_write_tokens: tokens.optional().catch(undefined),
  reasoning_tokens: tokens.optional().catch(undefined),
});

const FINISH_REASONS = ["stop", "length", "tool_calls", "other", "unknown"] as const satisfies FinishReason[];

export const replySchema = z.object({
  role: z.literal("assistant").default("assistant"),
  content: z.preprocess(contentAsText, z.string()),
  tool_calls: optional(z.array(toolCallSchema)),
  _mesh_usage: optional(usageSchema),
  _mesh_reasoning: optional(reasoningSchema),
  _mesh_finish_reason: z.enum(FINISH_REASONS).optional().catch(undefined),
  _mesh_stop_reason: optional(z.string()),
});

export type ToolCall = z.output<typeof toolCallSchema>;
export type TextPart = z.output<typeof textPartSchema>;
export type FilePart = z.output<typeof filePartSchema>;
export type Part = TextPart | FilePart;
export type Message = z.output<typeof messageSchema>;
export type KeptPart = z.output<typeof keptPartSchema>;
export type Reasoning = z.output<typeof reasoningSchema>;
export type Usage = z.output<typeof usageSchema>;
export type ToolSpec = z.output<typeof toolSchema>;
export type Params = z.output<typeof paramsSchema>;
export type Reply = z.output<typeof replySchema> & {
  /** Set by us, if the provider that answered is of another entity. */
  foreignProvider?: Identity;
};

export const DEFAULT_MAX_ITERATIONS = 10;

/** One question to a model. It runs no tool, so it is always safe to retry, at any vendor. */
export interface Turn {
  messages: readonly Message[];
  tools: readonly ToolSpec[];
  params: Params;
  streaming: boolean;
  signal: AbortSignal | undefined;
  /** On the monotonic clock. */
  deadline: number | undefined;
  span?: Span;
}

/** Takes a turn. When streaming, it yields the reply's text on the way. */
export type Model = (turn: Turn) => AsyncGenerator<string, Reply>;

/** The parameters that are set, by their wire names. */
export function paramsOf(options: ModelParameters): JsonObject {
  const named = {
    max_tokens: options.maxOutputTokens ?? options.maxTokens,
    temperature: options.temperature,
    top_p: options.topP,
    stop: options.stop,
    reasoning_effort: options.reasoningEffort,
    prompt_caching: options.promptCaching,
  };
  return { ...options.modelParams, ...withoutUnset(named) };
}

export function withoutUnset(object: object): JsonObject {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
}

/** Runs a generator to its end, for the value that it returns. */
export async function finish<Result>(generator: AsyncGenerator<unknown, Result>): Promise<Result> {
  for (;;) {
    const step = await generator.next();
    if (step.done) {
      return step.value;
    }
  }
}

/** `yield*`, with each item passed through `change`. */
export async function* relay<Item, Changed, Result>(
  source: AsyncGenerator<Item, Result>,
  change: (item: Item) => Changed,
): AsyncGenerator<Changed, Result> {
  try {
    for (;;) {
      const step = await source.next();
      if (step.done) {
        return step.value;
      }
      yield change(step.value);
    }
  } finally {
    await source.return(undefined as Result);
  }
}
