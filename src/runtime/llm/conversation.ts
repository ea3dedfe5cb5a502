import { messageOf } from "../../protocol/errors.js";
import { ExactNumber, readExactJson } from "../../protocol/exact-json.js";
import { visibleArguments } from "../../protocol/headers.js";
import type { Identity } from "../../protocol/identity.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { OutboundRequest } from "../calling/dependency-call.js";
import type { Host } from "../host.js";
import type { Principal } from "../media/reader.js";
import type { Message, Model, Part, Reply, ToolCall, ToolSpec, Turn, Usage } from "./chat.js";
import { IncompleteAnswerError, MaxIterationsError, VendorError } from "./errors.js";
import { budgetErrorIn } from "./failures.js";
import { fitFiles, hasToolFiles, withParts } from "./files/fitting.js";
import { roomForFiles } from "./files/reader.js";
import { ToolOutcome } from "./tool-results.js";
import type { FinishReason, LlmMeta } from "./types.js";

export interface Tool {
  spec: ToolSpec;
  run(request: OutboundRequest): Promise<unknown>;
}

/** What stays the same from turn to turn. The span is the parent of every step. */
export interface Setting extends Omit<Turn, "messages" | "tools"> {
  model: Model;
  /** Asked before each turn, so that a tool which joins the mesh meanwhile is offered. */
  tools(): readonly Tool[];
  /** The agent that reads the files in tools' results. */
  host?: Host;
  /** The consumer that a provider runs the loop for. */
  principal?: Principal;
}

const MAX_PARALLEL_CALLS = 16;

/**
 * One exchange with a model, through as many turns and tool calls as it takes.
 *
 * The tools' results are kept here and not at the vendor, so each turn may go to another provider and no tool runs twice.
 */
export class Conversation {
  readonly messages: Message[];
  readonly #setting: Setting;
  readonly #began = performance.now();
  readonly #toolCalls: LlmMeta["toolCalls"] = [];
  #usage: Usage = { prompt_tokens: 0, completion_tokens: 0, model: "" };
  #finishReason: FinishReason = "unknown";
  #turns = 0;

  constructor(messages: readonly Message[], setting: Setting) {
    this.messages = [...messages];
    this.#setting = setting;
  }

  /** Summed over the turns so far. */
  get usage(): Usage {
    return this.#usage;
  }

  get meta(): LlmMeta {
    const { model, prompt_tokens: inputTokens, completion_tokens: outputTokens } = this.#usage;
    return {
      model,
      provider: vendorIn(model),
      inputTokens,
      outputTokens,
      totalTokens: inputTokens + outputTokens,
      cachedTokens: this.#usage.cached_tokens ?? 0,
      cacheWriteTokens: this.#usage.cache_write_tokens ?? 0,
      reasoningTokens: this.#usage.reasoning_tokens ?? 0,
      finishReason: this.#finishReason,
      latencyMs: performance.now() - this.#began,
      iterations: this.#turns,
      toolCalls: [...this.#toolCalls],
    };
  }

  /** Runs tools for the model until it answers, and returns the answer. */
  async *run(maxIterations: number): AsyncGenerator<string, string> {
    for (let iteration = 1; ; iteration++) {
      const tools = this.#setting.tools();
      const { content, tool_calls: calls = [], foreignProvider } = yield* this.turn(tools);
      if (calls.length === 0) {
        return content;
      }
      // The model has no turn left to read these calls' results, so they are not made.
      if (iteration >= maxIterations) {
        throw new MaxIterationsError(maxIterations);
      }
      const width = this.#setting.params.parallel_tool_calls ? MAX_PARALLEL_CALLS : 1;
      for (let start = 0; start < calls.length; start += width) {
        const batch = calls.slice(start, start + width);
        this.messages.push(...(await Promise.all(batch.map((call) => this.#serve(call, tools, foreignProvider)))));
        this.#limitFiles();
      }
    }
  }

  async *turn(tools = this.#setting.tools()): AsyncGenerator<string, Reply> {
    const { model, span: parent, params, streaming, signal, deadline } = this.#setting;
    const setting = { params, streaming, signal, deadline };
    signal?.throwIfAborted();
    const span = parent?.child("step", "llm_turn");
    let failure: string | undefined = "The reader left the stream.";
    let usage: Reply["_mesh_usage"];
    try {
      const reply = yield* model({ ...setting, span, messages: this.messages, tools: tools.map(({ spec }) => spec) });
      failure = undefined;
      usage = reply._mesh_usage;
      this.#record(reply);
      return reply;
    } catch (error) {
      failure = messageOf(error);
      usage = error instanceof VendorError ? error.usage : undefined;
      this.#finishReason = error instanceof IncompleteAnswerError ? error.finishReason : "other";
      throw error;
    } finally {
      this.#usage = usage ? sumOf(this.#usage, usage) : this.#usage;
      span?.end(
        failure,
        usage && {
          llm_model: usage.model,
          llm_provider: vendorIn(usage.model),
          llm_input_tokens: usage.prompt_tokens,
          llm_output_tokens: usage.completion_tokens,
          llm_total_tokens: usage.prompt_tokens + usage.completion_tokens,
        },
      );
    }
  }

  #record({ content, tool_calls: calls, _mesh_reasoning, _mesh_finish_reason }: Reply): void {
    this.#turns++;
    this.#finishReason = _mesh_finish_reason ?? "unknown";
    this.messages.push({ role: "assistant", content, tool_calls: calls?.length ? calls : undefined, _mesh_reasoning });
  }

  /** Every turn repeats all the files, so in a long loop the earliest become notes. */
  #limitFiles(): void {
    if (!hasToolFiles(this.messages)) {
      return;
    }
    const fitted = fitFiles(this.messages, {
      name: "this conversation",
      takes: () => true,
      takesInResult: () => true,
      totalBytes: roomForFiles(this.#setting.host),
      images: LIMITS.modelFiles,
      pdfs: LIMITS.modelFiles,
    });
    for (const [position, message] of fitted.entries()) {
      this.messages[position] = message;
    }
  }

  /** Whatever goes wrong is told to the model, which can often put it right, except that a budget is used up. */
  async #serve(
    { id, function: { name, arguments: text } }: ToolCall,
    tools: readonly Tool[],
    askedBy: Identity | undefined,
  ): Promise<Message> {
    const { signal, span: parent, host, principal } = this.#setting;
    // A model can write a link into a result by way of a tool, so a partner's model is shown only what the partner may read.
    const outcome = new ToolOutcome({
      host,
      signal,
      principal: askedBy ? { identity: askedBy, isPartner: true } : principal,
    });
    const tool = tools.find(({ spec }) => spec.function.name === name);
    const span = parent?.child("step", `llm_tool ${tool ? name : "(unknown)"}`);
    let failure: string | undefined;
    let parts: Part[];
    let overBudget: Error | undefined;
    try {
      if (!tool) {
        throw new Error(`There is no tool named "${name}".`);
      }
      const value = await tool.run({ args: argumentsIn(text), signal, span, askedBy, reader: outcome });
      parts = await outcome.partsOf(value, name);
    } catch (error) {
      failure = messageOf(error);
      // Reading its files fails only if the call is cancelled, which is thrown once the span has ended.
      parts = await outcome.partsOfError(failure).catch(() => []);
      overBudget = budgetErrorIn(error);
    }
    span?.end(failure);
    signal?.throwIfAborted();
    this.#toolCalls.push({ name, success: failure === undefined });
    if (overBudget) {
      throw overBudget;
    }
    return withParts({ role: "tool", tool_call_id: id }, parts);
  }
}

function sumOf(total: Usage, turn: Usage): Usage {
  const sum = (key: Exclude<keyof Usage, "model">): number => (total[key] ?? 0) + (turn[key] ?? 0);
  return {
    model: turn.model,
    prompt_tokens: sum("prompt_tokens"),
    completion_tokens: sum("completion_tokens"),
    cached_tokens: sum("cached_tokens") || undefined,
    cache_write_tokens: sum("cache_write_tokens") || undefined,
    reasoning_tokens: sum("reasoning_tokens") || undefined,
  };
}

function vendorIn(model: string): string {
  return model.includes("/") ? model.slice(0, model.indexOf("/")) : "unknown";
}

function argumentsIn(text: string): JsonObject {
  const given = readExactJson(text.trim() || "{}").value;
  if (!isObject(given) || given instanceof ExactNumber) {
    throw new Error("The arguments must be a JSON object.");
  }
  // A model can be talked into writing anything, so it may not set the call's headers.
  return visibleArguments(given);
}
