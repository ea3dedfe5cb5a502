import { readJson } from "../../protocol/json.js";
import { type Schema, type Validated, validate } from "../offerings/schemas.js";
import { finish } from "./chat.js";
import type { Conversation } from "./conversation.js";
import { ResponseParseError } from "./errors.js";

/** The answer, parsed by the schema. If it does not fit, the model is told why and gets one more turn. */
export async function typedAnswer(text: string, schema: Schema, conversation: Conversation): Promise<unknown> {
  const first = await check(text, schema);
  if ("value" in first) {
    return first.value;
  }
  const complaint = `Your answer cannot be used: ${first.problem}. Call no tools. Reply with the corrected JSON only.`;
  conversation.messages.push({ role: "user", content: complaint });
  const { content } = await finish(conversation.turn());
  const second = await check(content, schema);
  if ("value" in second) {
    return second.value;
  }
  throw new ResponseParseError(second.problem, content);
}

async function check(text: string, schema: Schema): Promise<Validated> {
  const value = jsonIn(text);
  if (value !== undefined) {
    return validate(schema, value);
  }
  // For a schema of a string, the text may be the value itself.
  const asText = await validate(schema, text);
  return "value" in asText ? asText : { problem: "it is not JSON" };
}

/** Models like to wrap JSON in a code fence, or in a sentence or two. */
export function jsonIn(text: string): unknown {
  const between = (open: string, close: string): string => text.slice(text.indexOf(open), text.lastIndexOf(close) + 1);
  const fenced = text.split("```")[1]?.replace(/^json/i, "") ?? "";
  const spans = [between("{", "}"), between("[", "]")].sort((a, b) => b.length - a.length);
  return [text, fenced, ...spans].map((each) => readJson(each).value).find((value) => value !== undefined);
}
