import type {
  LanguageModelV3CallOptions,
  LanguageModelV3FilePart,
  LanguageModelV3Message,
  LanguageModelV3ToolCallPart,
} from "@ai-sdk/provider";
import { isObject, readJson } from "../../../protocol/json.js";
import type { Message, ToolCall, Turn } from "../chat.js";
import { VendorError } from "../errors.js";
import type { Api } from "./catalog.js";
import { type AssistantPart, optionsWith, reasoningFor, restoredParts } from "./reasoning.js";
import { close, type Dialect, isDefinite, requiresAll, toolParameters, translateSchema } from "./schemas.js";
import { reasoningOptions, samplingOf, withCachePoints } from "./tuning.js";

/** The model that a request is for. */
interface Recipient {
  dialect: Dialect;
  api: Api;
  id: string;
  /** Whose reasoning is handed back. Undefined for nobody's. */
  source: string | undefined;
}

/** A turn in the terms of the AI SDK. Only the parameters named here reach a vendor, so a caller cannot redirect it. */
export function callOptionsFor(turn: Turn, recipient: Recipient): LanguageModelV3CallOptions {
  const { params, tools, messages } = turn;
  const { dialect, api, id } = recipient;
  const { responseFormat, strictJsonSchema, hint } = outputFor(turn, recipient);
  const tunable = { api, id, params, prompt: promptFor(messages, hint, recipient) };
  const reasoning = reasoningOptions(tunable);
  const parallel = tools.length > 0 ? params.parallel_tool_calls : undefined;
  // Left to itself, the Responses API makes a tool strict, and with that every optional parameter required.
  const strict = api === "responses" ? false : undefined;
  return {
    prompt: withCachePoints(tunable),
    tools: tools.map(({ function: { name, description, parameters } }) => {
      return { type: "function", name, description, inputSchema: toolParameters(parameters, dialect), strict };
    }),
    responseFormat,
    maxOutputTokens: params.max_tokens,
    ...samplingOf(tunable),
    seed: params.seed,
    presencePenalty: params.presence_penalty,
    frequencyPenalty: params.frequency_penalty,
    stopSequences: typeof params.stop === "string" ? [params.stop] : params.stop,
    providerOptions: {
      ...reasoning,
      openai: { ...reasoning.openai, strictJsonSchema, parallelToolCalls: parallel },
      compatible: { ...reasoning.compatible, strictJsonSchema },
      anthropic: { ...reasoning.anthropic, disableParallelToolUse: parallel === false || undefined },
    },
  };
}

interface Output extends Pick<LanguageModelV3CallOptions, "responseFormat"> {
  strictJsonSchema?: boolean;
  /** For the system prompt, where the vendor cannot enforce the schema. */
  hint?: string;
}

function outputFor({ params, tools }: Turn, { dialect, api }: Recipient): Output {
  const { output_schema, output_mode = "strict", output_type_name = "Answer" } = params;
  if (!output_schema || output_mode === "text") {
    return {};
  }
  const schema = translateSchema(output_schema, dialect);
  // Gemini before version 3 refuses a schema beside tools, and local servers then stop calling the tools.
  const clashes = tools.length > 0 && (dialect === "gemini" || dialect === "compatible");
  // Bedrock's client would force a tool call on most models, which those that think refuse.
  if (output_mode === "hint" || clashes || api === "bedrock" || schema.type !== "object" || !isDefinite(schema)) {
    return {
      hint: `Give your final answer as JSON and nothing else, in this schema:\n${JSON.stringify(output_schema)}`,
    };
  }
  close(schema);
  const name = output_type_name.replace(/[^\w-]/g, "_").slice(0, 64);
  return { responseFormat: { type: "json", schema, name }, strictJsonSchema: requiresAll(schema) };
}

function promptFor(
  messages: readonly Message[],
  hint: string | undefined,
  recipient: Recipient,
): LanguageModelV3Message[] {
  // Anthropic and Gemini take one system prompt, ahead of everything else.
  const system = [...messages.filter(({ role }) => role === "system").map(textIn), hint].filter(Boolean).join("\n\n");
  const prompt: LanguageModelV3Message[] = system ? [{ role: "system", content: system }] : [];
  const toolNames = new Map<string | undefined, string>();
  for (const message of messages) {
    const { role, content, tool_calls: calls = [], tool_call_id: toolCallId = "" } = message;
    const text = textIn(message);
    if (role === "user") {
      const parts = Array.isArray(content) ? content : [{ type: "text" as const, text }];
      prompt.push({
        role,
        content: parts.map((part) => (part.type === "text" ? part : imagePart(part.image_url.url))),
      });
    } else if (role === "assistant" && isSent(message)) {
      for (const call of calls) {
        toolNames.set(call.id, call.function.name);
      }
      prompt.push({ role, content: assistantParts(message, recipient) });
    } else if (role === "tool") {
      const toolName = toolNames.get(toolCallId);
      if (!toolName) {
        throw new VendorError("A tool message answers no earlier tool call.", "bad_request");
      }
      const result = { type: "tool-result", toolCallId, toolName, output: { type: "text", value: text } } as const;
      // Gemini wants all the results of a turn in one message.
      const previous = prompt.at(-1);
      if (previous?.role === "tool") {
        previous.content.push(result);
      } else {
        prompt.push({ role, content: [result] });
      }
    }
  }
  return prompt;
}

/** Vendors refuse an assistant's message that has nothing in it. */
export function isSent(message: Message): boolean {
  return Boolean(textIn(message) || message.tool_calls?.length);
}

function assistantParts(message: Message, { api, source }: Recipient): AssistantPart[] {
  const calls = message.tool_calls ?? [];
  const reasoning = reasoningFor(message, source);
  if (reasoning) {
    return restoredParts(reasoning.parts, calls.map(callPart));
  }
  // A consumer of meshctl 0.1 keeps nothing but Gemini's signatures.
  const keepsSignatures = api === "gemini" && source !== undefined && !message._mesh_reasoning;
  const parts = calls.map((call) => {
    const thoughtSignature = keepsSignatures ? call._mesh_signature : undefined;
    return { ...callPart(call), providerOptions: thoughtSignature ? optionsWith({ thoughtSignature }) : undefined };
  });
  const text = textIn(message);
  return text ? [{ type: "text", text }, ...parts] : parts;
}

function textIn({ content = "" }: Message): string {
  return typeof content === "string" ? content : content.map((part) => ("text" in part ? part.text : "")).join("");
}

function callPart({ id, function: call }: ToolCall): LanguageModelV3ToolCallPart {
  const input = readJson(call.arguments).value;
  return {
    type: "tool-call",
    toolCallId: id,
    toolName: call.name,
    input: isObject(input) ? input : {},
  };
}

/** An address is handed on for the vendor to fetch. The provider itself downloads nothing. */
function imagePart(url: string): LanguageModelV3FilePart {
  const [head, mediaType] = /^data:([^;,]+);base64,/.exec(url) ?? [];
  if (head && mediaType) {
    return { type: "file", mediaType, data: url.slice(head.length) };
  }
  return { type: "file", mediaType: "image/*", data: new URL(url) };
}
