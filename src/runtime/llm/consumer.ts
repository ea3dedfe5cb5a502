import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { takesMedia } from "../../protocol/media-types.js";
import { autorun } from "../autorun.js";
import { liveCall } from "../call.js";
import type { Binding } from "../calling/binding.js";
import type { Caller } from "../context.js";
import type { Host } from "../host.js";
import { parseOptions } from "../offerings/options.js";
import { hasField } from "../offerings/schemas.js";
import type { SelectedTool, ToolSet } from "../offerings/tool-set.js";
import { type AnswerFormat, answerFormatOf, typedAnswer } from "./answer.js";
import {
  DEFAULT_MAX_ITERATIONS,
  finish,
  type Message,
  type Model,
  messagesSchema,
  type Params,
  paramsOf,
  paramsSchema,
  withoutUnset,
} from "./chat.js";
import { Conversation } from "./conversation.js";
import { Delegation } from "./delegation.js";
import { partsIn, textPart } from "./files/parts.js";
import { FileReader } from "./files/reader.js";
import { asTool, offeredTools, summaryOf } from "./mesh-tools.js";
import { type Metering, openMetering } from "./metering.js";
import { type CallOptions, callOptions, type ToolOptions } from "./options.js";
import type { Template } from "./prompts/engine.js";
import { compileInline, loadPrompt } from "./prompts/prompt.js";
import { withRetries } from "./retries.js";
import { withLegalNames } from "./tool-names.js";
import type { LlmMeta, MeshLlmAgent } from "./types.js";
import { modelIdOf, vendorOf } from "./vendors/names.js";

const CONTEXT_PARAMS = ["ctx", "prompt_context", "llm_context"];
const CALL_OPTIONS = callOptions();

interface Source {
  open(): Model;
  isAvailable(): boolean;
}

interface Parts {
  host: Host;
  options: ToolOptions;
  tools: ToolSet | undefined;
  source: Source;
  prompt: Template | undefined;
  output: AnswerFormat | undefined;
  metering: Metering;
}

/** The state of one call of the tool. */
interface Invocation {
  args: JsonObject;
  caller: Caller | undefined;
  promptText?: string;
  meta?: LlmMeta;
}

/** The model behind one `addLlmTool`. */
export class ModelClient {
  readonly #parts: Parts;
  #source: Source;

  static async open(
    host: Host,
    options: ToolOptions,
    provider: Binding | undefined,
    tools: ToolSet | undefined,
  ): Promise<ModelClient> {
    const { name, systemPrompt, contextParam, parameters } = options;
    if (contextParam && parameters && "shape" in parameters && !hasField(parameters, contextParam)) {
      host.log.warn(`${name}: contextParam is "${contextParam}", but the tool has no such parameter`);
    }
    const source = await openSource(host, options, provider);
    const prompt = systemPrompt === undefined ? undefined : await loadPrompt(systemPrompt, name);
    const schema = options.responseModel ?? options.returns;
    const output = schema && (await answerFormatOf(schema));
    const metering = await openMetering(host, "consumer", options);
    return new ModelClient({ host, options, tools, source, prompt, output, metering });
  }

  private constructor(parts: Parts) {
    this.#parts = parts;
    this.#source = parts.source;
  }

  replaceModel(model: Model | undefined): void {
    this.#source = model ? { open: () => model, isAvailable: () => true } : this.#parts.source;
  }

  /** The `llm` for one call of the tool. */
  forCall(args: JsonObject, caller: Caller | undefined): MeshLlmAgent<unknown> {
    const invocation: Invocation = { args, caller };
    const source = this.#source;
    const selected = (): SelectedTool[] => this.#selected();
    const members: Omit<MeshLlmAgent<unknown>, never> = {
      withMeta: (input, options) => this.#answer(invocation, input, options),
      stream: (input, options) => this.#stream(invocation, input, options),
      setSystemPrompt(template) {
        invocation.promptText = template;
      },
      get meta() {
        return invocation.meta;
      },
      get tools() {
        return selected().map(summaryOf);
      },
      get isAvailable() {
        return source.isAvailable();
      },
    };
    const llm = async (input: unknown, options: unknown): Promise<unknown> =>
      (await this.#answer(invocation, input, options)).answer;
    return Object.defineProperties(llm, Object.getOwnPropertyDescriptors(members)) as MeshLlmAgent<unknown>;
  }

  async #answer(invocation: Invocation, input: unknown, given: unknown): Promise<{ answer: unknown; meta: LlmMeta }> {
    const { output } = this.#parts;
    const { conversation, maxIterations } = await this.#begin(invocation, input, given, false);
    try {
      const text = await finish(conversation.run(maxIterations));
      const answer = output ? await typedAnswer(text, output, conversation) : text;
      this.#warnIfCut(conversation.meta);
      return { answer, meta: conversation.meta };
    } finally {
      invocation.meta = conversation.meta;
    }
  }

  async *#stream(invocation: Invocation, input: unknown, given: unknown): AsyncGenerator<string, LlmMeta> {
    const { conversation, maxIterations } = await this.#begin(invocation, input, given, true);
    try {
      yield* conversation.run(maxIterations);
      this.#warnIfCut(conversation.meta);
      return conversation.meta;
    } finally {
      invocation.meta = conversation.meta;
    }
  }

  /** A typed answer that was cut has thrown by now. Text is given as it is, and few callers look at `meta`. */
  #warnIfCut({ finishReason }: LlmMeta): void {
    const { host, options } = this.#parts;
    if (finishReason === "length") {
      host.log.warn(
        `${options.name}: the model's answer was cut short at its limit of tokens. Raise maxOutputTokens, or check meta.finishReason.`,
      );
    }
  }

  async #begin(
    invocation: Invocation,
    input: unknown,
    given: unknown,
    streaming: boolean,
  ): Promise<{ conversation: Conversation; maxIterations: number }> {
    const { host, options, metering, output } = this.#parts;
    const own = parseOptions(CALL_OPTIONS, given ?? {}, "llm");
    const messages = messagesIn(input);
    const instructions = streaming || options.outputMode === "text" ? undefined : output?.instructions;
    const system = [await this.#systemPrompt(invocation, own), instructions].filter(Boolean).join("\n\n");
    if (system.trim()) {
      messages.unshift({ role: "system", content: system });
    }

    const call = liveCall();
    const signal = AbortSignal.any([own.signal, call?.signal].filter((each) => each !== undefined));
    if (own.media?.length) {
      await this.#attach(own.media, messages, signal);
    }
    const conversation = new Conversation(messages, {
      model: withLegalNames(withRetries(metering(this.#source.open(), invocation.caller))),
      tools: () => this.#selected().map((tool) => asTool(tool, host.outbound)),
      params: this.#params(own, streaming),
      streaming,
      host,
      signal,
      deadline: call?.deadline,
      span: call?.span,
    });
    return { conversation, maxIterations: own.maxIterations ?? options.maxIterations ?? DEFAULT_MAX_ITERATIONS };
  }

  /** The files are read here, with this agent's rights, so a provider needs no store. */
  async #attach(media: unknown[], messages: Message[], signal: AbortSignal): Promise<void> {
    const { parts, addresses } = await new FileReader({ host: this.#parts.host, signal }).attachments(media);
    if (addresses.length > 0 && this.#selected().some(({ info }) => takesMedia(info.inputSchema))) {
      parts.push(textPart(`[For tools, the attached files are at: ${addresses.join(" and ")}]`));
    }
    const last = messages.findLast(({ role }) => role === "user");
    if (last) {
      last.content = [...(last.content ? partsIn(last) : []), ...parts];
    } else {
      messages.push({ role: "user", content: parts });
    }
  }

  #params(own: CallOptions, streaming: boolean): Params {
    const { options, output } = this.#parts;
    const model = own.model ?? (typeof options.provider === "string" ? undefined : options.model);
    const fixed = { model, parallel_tool_calls: options.parallelToolCalls || undefined };
    const output_schema = streaming ? undefined : output?.jsonSchema;
    const params = {
      ...paramsOf(options),
      ...paramsOf(own),
      ...withoutUnset(fixed),
      ...(output_schema && { output_schema, output_type_name: "Answer", output_mode: options.outputMode }),
    };
    return parseOptions(paramsSchema, params, "llm");
  }

  async #systemPrompt({ args, promptText }: Invocation, { context, contextMode }: CallOptions): Promise<string> {
    const { options, prompt } = this.#parts;
    const template = promptText === undefined ? prompt : await compileInline(promptText, options.name);
    if (!template) {
      return "";
    }
    const names = options.contextParam ? [options.contextParam] : CONTEXT_PARAMS;
    const automatic = contextMode === "replace" ? undefined : names.map((name) => args[name]).find(isObject);
    const variables = contextMode === "prepend" ? { ...context, ...automatic } : { ...automatic, ...context };
    const tool_details = this.#selected().map(summaryOf);
    return template({ tools: tool_details.map(({ name }) => name), tool_details, ...variables });
  }

  #selected(): SelectedTool[] {
    return offeredTools(this.#parts.tools);
  }
}

async function openSource(host: Host, options: ToolOptions, binding: Binding | undefined): Promise<Source> {
  if (binding) {
    const delegation = new Delegation(host, binding);
    return { open: () => delegation.open(), isAvailable: () => delegation.targets.length > 0 };
  }
  const { provider, model: given = "", baseUrl, apiKey, api } = options;
  const vendor = vendorOf(String(provider));
  const model = `${vendor}/${vendorOf(given) === vendor ? modelIdOf(given) : given}`;
  const { openVendor } = await import("./vendors/vendor.js");
  try {
    const direct = await openVendor({ model, baseUrl, apiKey, api }, host.config.env, host.log);
    return { open: () => direct, isAvailable: () => true };
  } catch (error) {
    // A test needs no key for a model that it fakes, or does not use.
    if (!autorun.suspended) {
      throw error;
    }
    return {
      open() {
        throw error;
      },
      isAvailable: () => false,
    };
  }
}

function messagesIn(input: unknown): Message[] {
  const { data, error } = messagesSchema.safeParse(
    typeof input === "string" ? [{ role: "user", content: input }] : input,
  );
  if (data) {
    return data;
  }
  throw new MeshError(`llm() takes text or a list of messages: ${describeIssues(error.issues)}.`, {
    code: "INVALID_INPUT",
  });
}
