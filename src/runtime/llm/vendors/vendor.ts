import {
  APICallError,
  type LanguageModelV3,
  type LanguageModelV3CallOptions,
  type LanguageModelV3GenerateResult,
  type LanguageModelV3ToolCall,
} from "@ai-sdk/provider";
import { LRUCache } from "lru-cache";
import { retryAfterIn } from "../../../net/retry-after.js";
import { formatDuration } from "../../../protocol/durations.js";
import { messageOf } from "../../../protocol/errors.js";
import { isObject } from "../../../protocol/json.js";
import type { Env } from "../../../system/env.js";
import type { Logger } from "../../../system/log.js";
import { type Model, paramsSchema, type Reply, type ToolCall, type Turn } from "../chat.js";
import { VendorError, type VendorFailure } from "../errors.js";
import { reasonForStatus } from "../failures.js";
import type { LlmProviderDefinition } from "../types.js";
import { connectVendor, type VendorClient } from "./catalog.js";
import { modelIdOf, vendorOf } from "./names.js";
import { callOptionsFor } from "./request.js";

type VendorOptions = Pick<LlmProviderDefinition, "model" | "baseUrl" | "apiKey" | "timeout">;
type Generated = Pick<LanguageModelV3GenerateResult, "content" | "usage" | "finishReason">;

const DEFAULT_TIMEOUT_SECONDS = 120;
const MAX_REST_SECONDS = 3600;
const MAX_ERROR_LENGTH = 1000;
/** Gemini's model names become part of a URL. */
const MODEL_ID = /^(?!.*\.\.)[\w.:@/-]{1,256}$/;
const FAMILIES = { anthropic: /^claude/, openai: /^(gpt|o\d)/, gemini: /^gemini/ };

/** A model at its vendor. It fails at once if the key or the address is missing. */
export async function openVendor(options: VendorOptions, env: Env, log: Logger): Promise<Model> {
  const vendor = new Vendor(options, await connectVendor(vendorOf(options.model), options, env), log);
  return (turn) => vendor.ask(turn);
}

class Vendor {
  readonly #name: string;
  readonly #timeoutMs: number;
  /** The models that are rate-limited: until when, and with which error. */
  readonly #resting = new LRUCache<string, { until: number; error: VendorError }>({ max: 64 });
  readonly #warned = new LRUCache<string, true>({ max: 64 });

  constructor(
    readonly options: VendorOptions,
    readonly client: VendorClient,
    readonly log: Logger,
  ) {
    this.#name = vendorOf(options.model);
    this.#timeoutMs = (options.timeout ?? DEFAULT_TIMEOUT_SECONDS) * 1000;
  }

  async *ask(turn: Turn): AsyncGenerator<string, Reply> {
    const id = this.#chooseModel(turn.params.model);
    const model = `${this.#name}/${id}`;
    const rest = this.#resting.get(model);
    const restMs = (rest?.until ?? 0) - performance.now();
    if (rest && restMs > 0) {
      throw new VendorError(rest.error.message, rest.error.reason, restMs / 1000);
    }
    for (const key of Object.keys(turn.params)) {
      if (!Object.hasOwn(paramsSchema.shape, key)) {
        this.#warnOnce(`The model parameter "${key}" is not supported`);
      }
    }

    const stop = new AbortController();
    const silence = new VendorError(`${model} gave no answer in ${formatDuration(this.#timeoutMs)}.`, "timeout");
    const abortSignal = AbortSignal.any(turn.signal ? [turn.signal, stop.signal] : [stop.signal]);
    // The timeout covers waiting for the vendor, not waiting for a slow reader.
    const timed = async <T>(work: PromiseLike<T>): Promise<T> => {
      const timer = setTimeout(() => stop.abort(silence), this.#timeoutMs);
      return Promise.resolve(work).finally(() => clearTimeout(timer));
    };
    try {
      const request = { ...callOptionsFor(turn, this.client.dialect), abortSignal };
      const client = this.client.model(id);
      const generated = turn.streaming
        ? yield* stream(client, request, timed)
        : await timed(client.doGenerate(request));
      return this.#replyOf(generated, model);
    } catch (error) {
      abortSignal.throwIfAborted();
      throw error instanceof VendorError ? error : this.#failure(error, model);
    } finally {
      stop.abort();
    }
  }

  #chooseModel(wanted: string | undefined): string {
    const own = modelIdOf(this.options.model);
    if (!wanted) {
      return own;
    }
    const { dialect } = this.client;
    const [family = dialect] = Object.entries(FAMILIES).find(([, pattern]) => pattern.test(wanted)) ?? [];
    const isOwn = wanted.includes("/") ? vendorOf(wanted) === this.#name : [family, "compatible"].includes(dialect);
    if (isOwn && !MODEL_ID.test(modelIdOf(wanted))) {
      throw new VendorError("That is no model's name.", "bad_request");
    }
    if (isOwn) {
      return modelIdOf(wanted);
    }
    this.#warnOnce(`The model "${wanted}" is not one of ${this.#name}, so ${this.options.model} answers instead`);
    return own;
  }

  #replyOf({ content: parts, usage, finishReason }: Generated, model: string): Reply {
    const content = parts.map((part) => (part.type === "text" ? part.text : "")).join("");
    const calls = parts.filter((part) => part.type === "tool-call").map(toolCallOf);
    if (finishReason.unified === "content-filter" && !content) {
      throw new VendorError(`${model} declined to answer (${finishReason.raw}).`, "bad_request");
    }
    if (finishReason.unified === "error") {
      throw new VendorError(`${model} failed: ${finishReason.raw}`, "unavailable");
    }
    if (finishReason.unified === "length") {
      this.log.warn(`The answer of ${model} was cut off at its limit of tokens`);
    }
    const prompt_tokens = usage.inputTokens.total ?? 0;
    const completion_tokens = usage.outputTokens.total ?? 0;
    const tool_calls = calls.length > 0 ? calls : undefined;
    return { role: "assistant", content, tool_calls, _mesh_usage: { prompt_tokens, completion_tokens, model } };
  }

  #failure(error: unknown, model: string): VendorError {
    const { statusCode, responseHeaders } = APICallError.isInstance(error) ? error : ({} as Partial<APICallError>);
    const { apiKey } = this.client;
    const said = isObject(error) && typeof error.message === "string" ? error.message : messageOf(error);
    // Some servers repeat the key that they refuse.
    const detail = (apiKey ? said.replaceAll(apiKey, "[key]") : said).slice(0, MAX_ERROR_LENGTH);
    const asked = retryAfterIn(responseHeaders);
    const retryAfter = asked && Math.min(asked, MAX_REST_SECONDS);
    const message = `${model} failed${statusCode ? ` with HTTP ${statusCode}` : ""}: ${detail}`;
    const failure = new VendorError(message, reasonOf(error, statusCode, detail), retryAfter);
    if (retryAfter && failure.reason !== "bad_request") {
      this.#resting.set(model, { until: performance.now() + retryAfter * 1000, error: failure });
    }
    return failure;
  }

  #warnOnce(warning: string): void {
    const text = warning.slice(0, 300);
    if (!this.#warned.has(text)) {
      this.log.warn(text);
    }
    this.#warned.set(text, true);
  }
}

function reasonOf(error: unknown, status: number | undefined, detail: string): VendorFailure {
  // Gemini answers 400 to a bad key and Anthropic to an empty account, though another provider could serve the request.
  if (status === 400 && /API key|credit balance/i.test(detail)) {
    return "refused";
  }
  const unsendable = error instanceof Error && /^AI_(Invalid(Argument|Prompt)|Unsupported)/.test(error.name);
  return unsendable ? "bad_request" : reasonForStatus(status);
}

async function* stream(
  client: LanguageModelV3,
  request: LanguageModelV3CallOptions,
  timed: <T>(work: PromiseLike<T>) => Promise<T>,
): AsyncGenerator<string, Generated> {
  const reader = (await timed(client.doStream(request))).stream.getReader();
  const content: Generated["content"] = [];
  for (;;) {
    const { value: part } = await timed(reader.read());
    // The clients end even a stream that broke off with a `finish`, but one without a reason.
    if (!part || (part.type === "finish" && part.finishReason.unified === "other" && !part.finishReason.raw)) {
      throw new Error("the stream broke off");
    }
    if (part.type === "error") {
      throw part.error;
    }
    if (part.type === "finish") {
      return { ...part, content };
    }
    if (part.type === "tool-call") {
      content.push(part);
    }
    if (part.type !== "text-delta" || !part.delta) {
      continue;
    }
    content.push({ type: "text", text: part.delta });
    yield part.delta;
  }
}

function toolCallOf({ toolCallId, toolName, input, providerMetadata }: LanguageModelV3ToolCall): ToolCall {
  const signature = (providerMetadata?.google ?? providerMetadata?.vertex)?.thoughtSignature;
  return {
    id: toolCallId,
    type: "function",
    function: { name: toolName, arguments: input },
    _mesh_signature: typeof signature === "string" ? signature : undefined,
  };
}
