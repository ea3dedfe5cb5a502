import type {
  LanguageModelV3CallOptions,
  LanguageModelV3FilePart,
  LanguageModelV3Message,
  LanguageModelV3ToolCallPart,
  LanguageModelV3ToolResultOutput,
} from "@ai-sdk/provider";
import { copyThroughJson, ExactNumber, readExactJson, writeJson } from "../../../protocol/exact-json.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import type { FilePart, Message, ToolCall, Turn } from "../chat.js";
import { VendorError } from "../errors.js";
import { inlineFileIn, isFile, PDF, partsIn, textPart } from "../files/parts.js";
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
      return {
        type: "function",
        name,
        description,
        inputSchema: writable(toolParameters(parameters, dialect)),
        strict,
      };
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

/** A schema from another agent may have a bigint as a bound, which the clients cannot write. */
function writable(schema: JsonObject): JsonObject {
  return copyThroughJson(schema) as JsonObject;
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
      hint: `Give your final answer as JSON and nothing else, in this schema:\n${writeJson(output_schema)}`,
    };
  }
  close(schema);
  const name = output_type_name.replace(/[^\w-]/g, "_").slice(0, 64);
  return { responseFormat: { type: "json", schema: writable(schema), name }, strictJsonSchema: requiresAll(schema) };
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
    const { role, tool_calls: calls = [], tool_call_id: toolCallId = "" } = message;
    if (role === "user") {
      prompt.push({ role, content: userParts(message, recipient) });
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
      const result = { type: "tool-result", toolCallId, toolName, output: toolOutput(message) } as const;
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
    return restoredParts(
      reasoning.parts,
      calls.map((call) => callPart(call, api)),
    );
  }
  // A consumer of meshctl 0.1 keeps nothing but Gemini's signatures.
  const keepsSignatures = api === "gemini" && source !== undefined && !message._mesh_reasoning;
  const parts = calls.map((call) => {
    const thoughtSignature = keepsSignatures ? call._mesh_signature : undefined;
    return {
      ...callPart(call, api),
      providerOptions: thoughtSignature ? optionsWith({ thoughtSignature }) : undefined,
    };
  });
  const text = textIn(message);
  return text ? [{ type: "text", text }, ...parts] : parts;
}

function textIn({ content = "" }: Message): string {
  return typeof content === "string" ? content : content.map((part) => ("text" in part ? part.text : "")).join("");
}

function callPart({ id, function: call }: ToolCall, api: Api): LanguageModelV3ToolCallPart {
  const given = readExactJson(call.arguments).value;
  const input = isObject(given) && !(given instanceof ExactNumber) ? given : {};
  // OpenAI's APIs have the arguments as text, and their clients pass text on as it is.
  const isText = api === "chat" || api === "responses";
  return { type: "tool-call", toolCallId: id, toolName: call.name, input: isText ? writeJson(input) : input };
}

function userParts(message: Message, { api }: Recipient): Extract<LanguageModelV3Message, { role: "user" }>["content"] {
  const parts = partsIn(message);
  // Bedrock takes no document without a text beside it.
  const lead = api === "bedrock" && parts.every(isFile) ? [textPart("See the attached files.")] : [];
  return [...lead, ...parts].map((part) => (isFile(part) ? filePart(part, api) : part));
}

/** An address is handed on for the vendor to fetch. The provider itself downloads nothing. */
function filePart(part: FilePart, api: Api): LanguageModelV3FilePart {
  const { url, detail: imageDetail } = part.image_url;
  const providerOptions = imageDetail && { openai: { imageDetail } };
  const file = inlineFileIn(part);
  if (!file) {
    return { type: "file", mediaType: "image/*", data: new URL(url), providerOptions };
  }
  // Bedrock has strict rules for a document's name, and its client makes up one that keeps them.
  const filename = api === "bedrock" ? undefined : pdfName(part, file.mimeType);
  return { type: "file", mediaType: file.mimeType, data: file.base64, filename, providerOptions };
}

/** `fitFiles` has left only the files that this API takes in a result. */
function toolOutput(message: Message): LanguageModelV3ToolResultOutput {
  const parts = partsIn(message);
  if (!parts.some(isFile)) {
    return { type: "text", value: textIn(message) };
  }
  // Vendors refuse a text part that is empty.
  const said = parts.filter((part) => isFile(part) || part.text.trim() !== "");
  const value = said.map((part) => {
    const file = isFile(part) ? inlineFileIn(part) : undefined;
    if (!isFile(part) || !file) {
      return isFile(part) ? ({ type: "image-url", url: part.image_url.url } as const) : part;
    }
    const content = { mediaType: file.mimeType, data: file.base64 };
    const filename = pdfName(part, file.mimeType);
    return filename
      ? ({ type: "file-data", ...content, filename } as const)
      : ({ type: "image-data", ...content } as const);
  });
  return { type: "content", value };
}

/** OpenAI goes by the extension. Undefined for any other type. */
function pdfName({ _mesh_name: name = "document" }: FilePart, mimeType: string): string | undefined {
  return mimeType === PDF ? `${name.replace(/\.pdf$/i, "")}.pdf` : undefined;
}
