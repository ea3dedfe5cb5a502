// Counts the tokens of every turn, for the metrics and against a budget.
import { writeJson } from "../../protocol/exact-json.js";
import type { Caller } from "../context.js";
import type { Host } from "../host.js";
import { tokenMeterOf } from "../observing/tokens.js";
import { type Message, type Model, type Reply, relay, type Turn, type Usage } from "./chat.js";
import { VendorError } from "./errors.js";
import type { BudgetOptions } from "./options.js";

/** Gives the model as one caller may use it. */
export type Metering = (model: Model, caller: Caller | undefined) => Model;

const CHARACTERS_PER_TOKEN = 4;

export async function openMetering(
  host: Host,
  role: "provider" | "consumer",
  { name: tool, budget: limit }: { name: string; budget?: BudgetOptions },
): Promise<Metering> {
  const meter = tokenMeterOf(host);
  const budget = limit && (await (await import("./budgets/budget.js")).Budget.open(host, tool, limit));

  return (model, caller) =>
    async function* (turn) {
      const labels = { role, tool, caller: labelFor(caller, host.entity) };
      const refusal = await budget?.refusalFor(caller);
      if (refusal) {
        meter.countRefusal(labels);
        throw refusal;
      }

      let streamed = 0;
      let reply: Reply | undefined;
      let usage: Usage | undefined;
      try {
        reply = yield* relay(model(turn), (text) => {
          streamed += text.length;
          return text;
        });
        usage = reply._mesh_usage;
        return reply;
      } catch (error) {
        usage = error instanceof VendorError ? error.usage : undefined;
        throw error;
      } finally {
        const reported = usage ? usage.prompt_tokens + usage.completion_tokens : 0;
        if (usage && reported > 0) {
          meter.countTokens({ ...labels, model: usage.model }, countsIn(usage));
        }
        // A vendor bills a turn that its reader left, and some servers report nothing. Neither may be free.
        const wasBilled = reply !== undefined || streamed > 0 || turn.signal?.aborted;
        await budget?.spend(caller, reported || (wasBilled ? estimate(turn, reply, streamed) : 0));
      }
    };
}

function labelFor(caller: Caller | undefined, ownEntity: string | undefined): string {
  if (!caller) {
    return "anonymous";
  }
  return caller.entity && caller.entity !== ownEntity ? `${caller.entity}/${caller.name}` : caller.name;
}

function countsIn(usage: Usage): Record<"input" | "output" | "cached" | "reasoning", number> {
  const { prompt_tokens: input, completion_tokens: output, cached_tokens = 0, reasoning_tokens = 0 } = usage;
  return { input, output, cached: cached_tokens, reasoning: reasoning_tokens };
}

function estimate({ messages, tools }: Turn, reply: Reply | undefined, streamed: number): number {
  const read = messages.reduce((total, message) => total + lengthOf(message), writeJson(tools).length);
  return Math.ceil((read + (reply ? lengthOf(reply) : streamed)) / CHARACTERS_PER_TOKEN);
}

/** Of its text and its calls. The length of a file says little about its tokens. */
function lengthOf({ content = "", tool_calls = [] }: Message): number {
  const texts = typeof content === "string" ? [content] : content.map((part) => ("text" in part ? part.text : ""));
  return [...texts, ...tool_calls.map((call) => call.function.arguments)].join("").length;
}
