import type { SharedV3Warning } from "@ai-sdk/provider";
import { LRUCache } from "lru-cache";
import { formatDuration } from "../../../protocol/durations.js";
import type { Env } from "../../../system/env.js";
import type { Logger } from "../../../system/log.js";
import { type Model, paramsSchema, type Reply, relay, type Turn } from "../chat.js";
import { VendorError } from "../errors.js";
import { fitFiles, hasToolFiles, mayBeAboutFiles } from "../files/fitting.js";
import type { ModelStanding } from "../model-standing.js";
import type { LlmProviderDefinition, VendorAccess } from "../types.js";
import { type Api, type Endpoint, endpointOf } from "./catalog.js";
import { withChatReasoning } from "./chat-reasoning.js";
import { type ClientFactory, loadClient } from "./clients.js";
import { withExactRequests } from "./exact-numbers.js";
import { vendorFetch } from "./fetch.js";
import { fileRulesOf, withMediaNote } from "./file-rules.js";
import { standingAt } from "./listing.js";
import { modelIdOf, vendorOf } from "./names.js";
import { withLegalParameters } from "./parameter-names.js";
import { sourceOf } from "./reasoning.js";
import { replayAfter, vendorErrorFor } from "./rejections.js";
import { callOptionsFor, isSent } from "./request.js";
import { generate, replyOf, stream, type Timed } from "./response.js";
import { refusesSampling } from "./tuning.js";

type VendorOptions = VendorAccess & Pick<LlmProviderDefinition, "model" | "timeout">;

/** What becomes of earlier turns' reasoning. `padded` keeps it, and puts a blank where a tool call has none. */
type Replay = "kept" | "padded" | "dropped";

const DEFAULT_TIMEOUT_SECONDS = 120;
const MAX_CHAT_TOOLS = 128;
/** Gemini's model names become part of a URL. */
const MODEL_ID = /^(?!.*\.\.)[\w.:@/-]{1,256}$/;
/** These are known to refuse a tool call that has no `reasoning_content`. */
const NEEDS_REASONING = /deepseek|kimi|moonshot/i;
const FAMILIES = { anthropic: /^claude/, openai: /^(gpt|o\d)/, gemini: /^gemini/ };

export interface VendorModel extends Model {
  /** Asks the vendor whether it still has the model. It never rejects. */
  standing(): Promise<ModelStanding>;
}

/** A model at its vendor. It fails at once if the key or the address is missing. */
export async function openVendor(options: VendorOptions, env: Env, log: Logger): Promise<VendorModel> {
  const endpoint = endpointOf(options, env);
  const send = vendorFetch(env);
  const vendor = new Vendor(options, endpoint, await loadClient(endpoint, send), withExactRequests(send), log);
  const model = withMediaNote(withLegalParameters((turn) => vendor.ask(turn), endpoint.dialect, options.model));
  return Object.assign(model, {
    standing: async () => ({ model: options.model, ...(await standingAt(endpoint, modelIdOf(options.model), send)) }),
  });
}

class Vendor {
  readonly #name: string;
  readonly #timeoutMs: number;
  /** The models that are rate-limited: until when, and with which error. */
  readonly #resting = new LRUCache<string, { until: number; error: VendorError }>({ max: 64 });
  readonly #warned = new LRUCache<string, true>({ max: 64 });

  constructor(
    readonly options: VendorOptions,
    readonly endpoint: Endpoint,
    readonly clientFor: ClientFactory,
    readonly send: typeof fetch,
    readonly log: Logger,
  ) {
    this.#name = endpoint.vendor;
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
    this.#checkParams(turn, id);

    const rules = fileRulesOf(this.#chooseApi(turn, id), id, model);
    let messages = fitFiles(turn.messages, rules);
    let replay: Replay = NEEDS_REASONING.test(model) ? "padded" : "kept";
    let mayChangeReplay = messages.some(({ role }) => role === "assistant");
    let hasStreamed = false;
    // Each of the two remedies is tried once at most.
    for (;;) {
      try {
        return yield* relay(this.#request({ ...turn, messages }, id, replay), (text) => {
          hasStreamed = true;
          return text;
        });
      } catch (error) {
        if (hasStreamed || !(error instanceof VendorError) || error.usage) {
          throw error;
        }
        const otherReplay = mayChangeReplay && replayAfter(error);
        if (otherReplay) {
          replay = otherReplay;
          mayChangeReplay = false;
          this.#warnOnce(`${model} refused the reasoning of earlier turns, so it is ${replay} and the turn sent again`);
        } else if (hasToolFiles(messages) && mayBeAboutFiles(error)) {
          messages = fitFiles(turn.messages, rules, `${model} refused a request with the tools' files`);
          this.#warnOnce(`The turn is sent again with notes in place of the tools' files, because ${error.message}`);
        } else {
          throw error;
        }
      }
    }
  }

  async *#request(turn: Turn, id: string, replay: Replay): AsyncGenerator<string, Reply> {
    const { dialect } = this.endpoint;
    const model = `${this.#name}/${id}`;
    const api = this.#chooseApi(turn, id);
    if (api === "chat" && dialect === "openai" && FAMILIES.openai.test(id) && turn.tools.length > MAX_CHAT_TOOLS) {
      const problem = `${model} takes ${MAX_CHAT_TOOLS} tools through the chat API, and was offered ${turn.tools.length}.`;
      // Another provider may take them all.
      throw new VendorError(`${problem} Narrow the filter, or set api: "responses".`, "refused");
    }
    const source = sourceOf({ ...this.endpoint, api }, id);
    const readable = replay === "dropped" ? undefined : source;
    const chatReplay = {
      messages: turn.messages.filter((message) => message.role === "assistant" && isSent(message)),
      source: readable,
      needsReasoning: replay === "padded",
      needsSignature: /^(models\/|google\/)?gemini-(?![12]\b)/.test(id) && this.#name !== "openrouter",
    };

    const stop = new AbortController();
    const silence = new VendorError(`${model} gave no answer in ${formatDuration(this.#timeoutMs)}.`, "timeout");
    const abortSignal = AbortSignal.any(turn.signal ? [turn.signal, stop.signal] : [stop.signal]);
    // The timeout covers waiting for the vendor, not waiting for a slow reader.
    const timed: Timed = async (work) => {
      const timer = setTimeout(() => stop.abort(silence), this.#timeoutMs);
      return Promise.resolve(work).finally(() => clearTimeout(timer));
    };
    try {
      const request = { ...callOptionsFor(turn, { dialect, api, id, source: readable }), abortSignal };
      const client = this.clientFor(id, api, api === "chat" ? withChatReasoning(this.send, chatReplay) : this.send);
      const generated = turn.streaming ? yield* stream(client, request, timed) : await generate(client, request, timed);
      for (const warning of generated.warnings) {
        this.#warnOnce(`${model}: ${describeWarning(warning)}`);
      }
      const reply = replyOf(generated, { model, source, api });
      if (reply._mesh_finish_reason === "length") {
        this.log.warn(`The answer of ${model} was cut off at its limit of tokens`);
      }
      return reply;
    } catch (error) {
      abortSignal.throwIfAborted();
      throw error instanceof VendorError ? error : this.#failure(error, model);
    } finally {
      stop.abort();
    }
  }

  #checkParams({ params }: Turn, id: string): void {
    for (const key of Object.keys(params)) {
      if (!Object.hasOwn(paramsSchema.shape, key)) {
        this.#warnOnce(`The model parameter "${key}" is not supported`);
      }
    }
    if (refusesSampling(this.endpoint.api, id) && (params.temperature ?? params.top_p ?? params.top_k) !== undefined) {
      this.#warnOnce(`${this.#name}/${id} takes no temperature, top_p or top_k, so they are left out`);
    }
  }

  /** The Responses API lacks some parameters that the older models take through chat. */
  #chooseApi({ params }: Turn, id: string): Api {
    const { api, isApiFixed } = this.endpoint;
    const onlyInChat = [params.stop, params.seed, params.presence_penalty, params.frequency_penalty];
    const needsChat = /^(ft:)?gpt-[34]/.test(id) && onlyInChat.some((value) => value !== undefined);
    return api === "responses" && !isApiFixed && needsChat ? "chat" : api;
  }

  #chooseModel(wanted: string | undefined): string {
    const own = modelIdOf(this.options.model);
    if (!wanted) {
      return own;
    }
    const { dialect, api } = this.endpoint;
    const [family = dialect] = Object.entries(FAMILIES).find(([, pattern]) => pattern.test(wanted)) ?? [];
    // Bedrock has names of its own for other vendors' models, each with its maker and a dot in front.
    const isOwnName = api === "bedrock" ? /^[a-z]+\./.test(wanted) : [family, "compatible"].includes(dialect);
    const isOwn = wanted.includes("/") ? vendorOf(wanted) === this.#name : isOwnName;
    if (isOwn && !MODEL_ID.test(modelIdOf(wanted))) {
      throw new VendorError("That is no model's name.", "bad_request");
    }
    if (isOwn) {
      return modelIdOf(wanted);
    }
    this.#warnOnce(`The model "${wanted}" is not one of ${this.#name}, so ${this.options.model} answers instead`);
    return own;
  }

  #failure(error: unknown, model: string): VendorError {
    const failure = vendorErrorFor(error, model, this.endpoint);
    if (failure.retryAfter && failure.reason !== "bad_request") {
      this.#resting.set(model, { until: performance.now() + failure.retryAfter * 1000, error: failure });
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

function describeWarning(warning: SharedV3Warning): string {
  if (warning.type === "other") {
    return warning.message;
  }
  return warning.details ?? `${warning.feature} is not supported`;
}
