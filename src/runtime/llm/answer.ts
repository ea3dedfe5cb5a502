import { isSameJson, readExactJson, toJavaScript, writeJson } from "../../protocol/exact-json.js";
import { isObject, type JsonObject, readJson } from "../../protocol/json.js";
import { type Schema, toJsonSchema, type Validated, validate } from "../offerings/schemas.js";
import { finish } from "./chat.js";
import type { Conversation } from "./conversation.js";
import { ResponseParseError } from "./errors.js";
import type { FinishReason } from "./types.js";

/** What a model's answer must be. */
export interface AnswerFormat {
  schema: Schema;
  /** Undefined for a string, which the model writes as prose. */
  jsonSchema: JsonObject | undefined;
  /** For the system prompt: what a string's schema says of it. Undefined if it says nothing. */
  instructions: string | undefined;
}

/** JSON Schema's rules for a string, in words. */
const STRING_RULES: Record<string, (value: unknown) => string> = {
  minLength: (length) => `It must have at least ${length} characters.`,
  maxLength: (length) => `It must have at most ${length} characters.`,
  format: (format) => `It must have the format ${format}.`,
  pattern: (pattern) => `It must match the regular expression /${pattern}/.`,
  const: (text) => `It must be exactly ${writeJson(text)}, without the quotes.`,
};

export async function answerFormatOf(schema: Schema): Promise<AnswerFormat> {
  const jsonSchema = await describeAnswer(schema);
  const isProse = jsonSchema.type === "string" && !jsonSchema.enum;
  return isProse
    ? { schema, jsonSchema: undefined, instructions: instructionsFor(jsonSchema) }
    : { schema, jsonSchema, instructions: undefined };
}

function instructionsFor(jsonSchema: JsonObject): string | undefined {
  // zod puts several patterns under `allOf`.
  const parts = [jsonSchema, jsonSchema.allOf].flat().filter(isObject);
  const rules = parts.flatMap((part) =>
    Object.entries(STRING_RULES).flatMap(([keyword, say]) => (keyword in part ? say(part[keyword]) : [])),
  );
  const lines = jsonSchema.description ? [`It is described as: ${jsonSchema.description}`, ...rules] : rules;
  return lines.length > 0
    ? ["Give your final answer as plain text, with nothing around it.", ...lines].join("\n")
    : undefined;
}

/** What the model writes is the schema's input. */
async function describeAnswer(schema: Schema): Promise<JsonObject> {
  if (schema["~standard"].vendor !== "zod" || "_zod" in schema) {
    return toJsonSchema(schema, "input");
  }
  // As a tool's parameters, zod 3's objects are published as open, and no vendor enforces a schema that is.
  const { zodToJsonSchema } = await import("zod-to-json-schema");
  const { $schema: _dialect, ...converted } = zodToJsonSchema(schema as never, { pipeStrategy: "input" });
  return converted;
}

/** The answer, parsed by the schema. If it does not fit, the model is told why and gets one more turn. */
export async function typedAnswer(text: string, format: AnswerFormat, conversation: Conversation): Promise<unknown> {
  const first = await check(text, format, conversation.meta.finishReason);
  if ("value" in first) {
    return first.value;
  }
  const wanted = format.jsonSchema ? "JSON" : "text";
  const complaint = `Your answer cannot be used: ${first.problem}. Call no tools. Reply with the corrected ${wanted} only.`;
  conversation.messages.push({ role: "user", content: complaint });
  const { content } = await finish(conversation.turn());
  const second = await check(content, format, conversation.meta.finishReason);
  if ("value" in second) {
    return second.value;
  }
  throw new ResponseParseError(second.problem, content);
}

async function check(text: string, { schema, jsonSchema }: AnswerFormat, ending: FinishReason): Promise<Validated> {
  // A part of an answer can fit the schema: the start of a text, or one item of a list.
  if (ending === "length") {
    throw new ResponseParseError("it was cut short at the limit of tokens (maxOutputTokens)", text);
  }
  if (ending === "other" && !(jsonSchema && typeof readJson(text).value === "object")) {
    throw new ResponseParseError("it was cut short by an abnormal ending", text);
  }
  if (!jsonSchema) {
    return validate(schema, text);
  }
  // An integer that a double cannot hold becomes a bigint, and any other such number its digits in a string.
  const value = toJavaScript(jsonIn(text));
  const asJson = value === undefined ? { problem: "it is not JSON" } : await validate(schema, value);
  if ("value" in asJson) {
    return asJson;
  }
  // For a schema that admits strings, the text may be the value itself.
  const asText = await validate(schema, text.trim());
  if ("value" in asText) {
    return asText;
  }
  const hasLongNumber = !isSameJson(jsonIn(text), jsonIn(text, readJson));
  return hasLongNumber
    ? { problem: `${asJson.problem} (a number with too many digits for a double is not rounded)` }
    : asJson;
}

/** Models like to wrap JSON in a code fence, or in a sentence or two. */
export function jsonIn(text: string, read = readExactJson): unknown {
  const between = (open: string, close: string): string => text.slice(text.indexOf(open), text.lastIndexOf(close) + 1);
  const fenced = text.split("```")[1]?.replace(/^json/i, "") ?? "";
  const spans = [between("{", "}"), between("[", "]")].sort((a, b) => b.length - a.length);
  return [text, fenced, ...spans].map((each) => read(each).value).find((value) => value !== undefined);
}
