import { messageOf } from "../../protocol/errors.js";
import { visibleArguments } from "../../protocol/headers.js";
import type { Identity } from "../../protocol/identity.js";
import { isObject, type JsonObject, readJson } from "../../protocol/json.js";
import type { OutboundRequest } from "../calling/dependency-call.js";
import type { Message, Model, Reply, ToolCall, ToolSpec, Turn } from "./chat.js";
import { MaxIterationsError } from "./errors.js";
import type { LlmMeta } from "./types.js";

export interface Tool {
  spec: ToolSpec;
  run(request: OutboundRequest): Promise<unknown>;
}

/** What stays the same from turn to turn. The span is the parent of every step. */
export interface Setting extends Omit<Turn, "messages" | "tools"> {
  model: Model;
  /** Asked before each turn, so that a tool which joins the mesh meanwhile is offered. */
  tools(): readonly Tool[];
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
  #usage = { prompt_tokens: 0, completion_tokens: 0, model: "" };
  #turns = 0;

  constructor(messages: readonly Message[], setting: Setting) {
    this.messages = [...messages];
    this.#setting = setting;
  }

  /** Summed over the turns so far. */
  get usage(): NonNullable<Reply["_mesh_usage"]> {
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
      }
    }
  }

  async *turn(tools = this.#setting.tools()): AsyncGenerator<string, Reply> {
    const { model, span: parent, ...setting } = this.#setting;
    setting.signal?.throwIfAborted();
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
      throw error;
    } finally {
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

  #record({ content, tool_calls, _mesh_usage: usage }: Reply): void {
    this.#turns++;
    this.messages.push({ role: "assistant", content, tool_calls: tool_calls?.length ? tool_calls : undefined });
    if (!usage) {
      return;
    }
    this.#usage = {
      model: usage.model,
      prompt_tokens: this.#usage.prompt_tokens + usage.prompt_tokens,
      completion_tokens: this.#usage.completion_tokens + usage.completion_tokens,
    };
  }

  /** Whatever goes wrong is told to the model, which can often put it right. */
  async #serve(
    { id, function: { name, arguments: text } }: ToolCall,
    tools: readonly Tool[],
    askedBy: Identity | undefined,
  ): Promise<Message> {
    const { signal, span: parent } = this.#setting;
    const tool = tools.find(({ spec }) => spec.function.name === name);
    const span = parent?.child("step", `llm_tool ${tool ? name : "(unknown)"}`);
    let failure: string | undefined;
    let content: string;
    try {
      if (!tool) {
        throw new Error(`There is no tool named "${name}".`);
      }
      content = resultText(await tool.run({ args: argumentsIn(text), signal, span, askedBy }));
    } catch (error) {
      failure = messageOf(error);
      content = JSON.stringify({ error: failure });
    }
    span?.end(failure);
    signal?.throwIfAborted();
    this.#toolCalls.push({ name, success: failure === undefined });
    return { role: "tool", tool_call_id: id, content };
  }
}

function vendorIn(model: string): string {
  return model.includes("/") ? model.slice(0, model.indexOf("/")) : "unknown";
}

function argumentsIn(text: string): JsonObject {
  const given = readJson(text.trim() || "{}").value;
  if (!isObject(given)) {
    throw new Error("The arguments must be a JSON object.");
  }
  // A model can be talked into writing anything, so it may not set the call's headers.
  return visibleArguments(given);
}

function resultText(value: unknown): string {
  if (typeof value === "string") {
    return value;
  }
  if (!isObject(value) || value.type !== "multi_content" || !Array.isArray(value.content)) {
    return JSON.stringify(value);
  }
  // A model would be billed for base64 and make nothing of it.
  const describe = (part: JsonObject): unknown => {
    const { text, uri = "" } = isObject(part.resource) ? part.resource : part;
    return text ?? `[${`${part.type} ${uri}`.trim()}]`;
  };
  return value.content.map(describe).join("\n");
}
