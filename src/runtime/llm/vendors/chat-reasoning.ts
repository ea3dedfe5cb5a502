// OpenAI's chat API has no place for reasoning, so each server has made up fields. The clients pass on only some of
// them, and under one name, so they are read from the server's own JSON and written back into the request's.
import { isObject, type JsonObject } from "../../../protocol/json.js";
import type { Message } from "../chat.js";
import { reasoningFor } from "./reasoning.js";

/** DeepSeek's and vLLM's, Ollama's and Groq's, OpenRouter's, and LiteLLM's. */
const MESSAGE_FIELDS = ["reasoning_content", "reasoning", "reasoning_details", "thinking_blocks"];
const TEXT_FIELDS = ["text", "summary", "thinking"];
/** Google's documented value for a call that Gemini did not write. */
const UNSIGNED = "skip_thought_signature_validator";

/** Collects the reasoning fields of one reply, from its body or from each of its chunks. */
export class ChatFields {
  readonly fields: JsonObject = {};
  /** Gemini's, by the position of the tool call. */
  readonly signatures = new Map<number, string>();

  read(body: unknown): void {
    const [choice] = isObject(body) ? objectsIn(body.choices) : [];
    const message = choice?.message ?? choice?.delta;
    if (!isObject(message)) {
      return;
    }
    for (const name of MESSAGE_FIELDS) {
      const value = message[name];
      if (typeof value === "string") {
        this.fields[name] = `${this.fields[name] ?? ""}${value}`;
      } else if (Array.isArray(value)) {
        this.fields[name] = choice?.delta ? withFragments(objectsIn(this.fields[name]), objectsIn(value)) : value;
      }
    }
    for (const [position, { index, extra_content: extra }] of objectsIn(message.tool_calls).entries()) {
      const signature = isObject(extra) && isObject(extra.google) ? extra.google.thought_signature : undefined;
      if (typeof signature === "string") {
        this.signatures.set(choice?.delta && typeof index === "number" ? index : position, signature);
      }
    }
  }
}

/** A stream sends a block's text in fragments, and its signature last. */
function withFragments(blocks: JsonObject[], fragments: JsonObject[]): JsonObject[] {
  for (const fragment of fragments) {
    const last = blocks.at(-1);
    const field = TEXT_FIELDS.find((name) => typeof last?.[name] === "string");
    if (last && field && !last.signature && last.type === fragment.type && last.index === fragment.index) {
      Object.assign(last, fragment, { [field]: `${last[field]}${fragment[field] ?? ""}` });
    } else {
      blocks.push({ ...fragment });
    }
  }
  return blocks;
}

export interface ChatReplay {
  /** The assistant's messages, as many as the request has. */
  messages: readonly Message[];
  source: string | undefined;
  /** The server refuses a tool call without `reasoning_content`, even one that another model made. */
  needsReasoning: boolean;
  /** It refuses one without a thought signature. */
  needsSignature: boolean;
}

/** A `fetch` that writes the reasoning back into a chat request. */
export function withChatReasoning(send: typeof fetch, replay: ChatReplay): typeof fetch {
  if (replay.messages.length === 0) {
    return send;
  }
  return (url, init) => {
    const body: JsonObject = JSON.parse(String(init?.body));
    const sent = objectsIn(body.messages).filter(({ role }) => role === "assistant");
    for (const [position, message] of replay.messages.entries()) {
      amend(sent[position] ?? {}, message, replay);
    }
    return send(url, { ...init, body: JSON.stringify(body) });
  };
}

function amend(sent: JsonObject, message: Message, { source, needsReasoning, needsSignature }: ChatReplay): void {
  const reasoning = reasoningFor(message, source);
  for (const name of MESSAGE_FIELDS) {
    sent[name] = reasoning?.fields?.[name];
  }
  const calls = objectsIn(sent.tool_calls);
  if (needsReasoning && calls.length > 0) {
    sent.reasoning_content ||= " ";
  }
  const kept = reasoning?.parts.filter(({ type }) => type === "tool-call");
  for (const [position, call] of calls.entries()) {
    // Of parallel calls, only the first is signed.
    const fallback = needsSignature && position === 0 ? UNSIGNED : undefined;
    const signature = kept?.[position]?.marks?.thoughtSignature ?? fallback;
    call.extra_content = signature && { google: { thought_signature: signature } };
  }
}

function objectsIn(list: unknown): JsonObject[] {
  return Array.isArray(list) ? list.filter(isObject) : [];
}
