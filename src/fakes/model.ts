import { MeshError } from "../protocol/errors.js";
import { readExactJson, toJavaScript, writeJson } from "../protocol/exact-json.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { counted } from "../protocol/plural.js";
import type { FilePart, Message, Model, Reply, Turn } from "../runtime/llm/chat.js";
import { inlineFileIn, isFile, partsIn } from "../runtime/llm/files/parts.js";

/** What a fake model is asked at each turn. */
export interface FakeTurn {
  /** The conversation so far, from the system prompt on. A message of the role `tool` is a tool's result. */
  messages: {
    role: "system" | "user" | "assistant" | "tool";
    content: string;
    toolCalls?: FakeToolCall[];
    /** The images, PDFs and recordings of the message, if it has any. A text file is part of `content`. */
    media?: FakeMedia[];
  }[];
  /** The tools that the model may call. */
  tools: { name: string; description?: string; parameters?: JsonObject }[];
  /** The parameters that are set, by their names on the wire, such as `temperature` and `max_tokens`. */
  params: JsonObject;
}

export interface FakeMedia {
  data: Buffer;
  mimeType: string;
  name?: string;
}

export interface FakeToolCall {
  name: string;
  /** Default: none. */
  args?: JsonObject;
}

/** Text, or a value for a tool with `returns`, or calls of the model's tools, or text that met the limit of tokens. */
export type FakeReply =
  string | { cutShort: string } | { json: unknown } | { toolCalls: FakeToolCall[]; text?: string };

/** A list of replies, which are given in turn, or a function that makes each. */
export type FakeModel = readonly FakeReply[] | ((turn: FakeTurn) => FakeReply | Promise<FakeReply>);

const USAGE = { model: "fake/model", prompt_tokens: 0, completion_tokens: 0 };

export function asModel(fake: FakeModel): Model {
  const answer = typeof fake === "function" ? fake : inTurn(fake);
  let calls = 0;
  return async function* (turn) {
    const reply = toReply(await answer(describeTurn(turn)), () => `call_${++calls}`);
    checkToolsExist(reply, turn);
    if (turn.streaming) {
      // Word by word, so that a test sees more than one chunk.
      yield* reply.content.split(/(?<=\s)(?=\S)/).filter(Boolean);
    }
    return reply;
  };
}

/** A real model would be told of its mistake and go on, so a misspelt name would not fail the test. */
function checkToolsExist({ tool_calls = [] }: Reply, { tools }: Turn): void {
  const offered = tools.map((tool) => tool.function.name);
  const unknown = tool_calls.map((call) => call.function.name).find((name) => !offered.includes(name));
  if (unknown !== undefined) {
    throw new MeshError(`The fake model calls "${unknown}", but was offered ${offered.join(", ") || "no tools"}.`, {
      code: "INVALID_INPUT",
    });
  }
}

function inTurn(replies: readonly FakeReply[]): (turn: FakeTurn) => FakeReply {
  if (!Array.isArray(replies)) {
    throw new MeshError("A fake model is a list of replies, or a function that gives one.", { code: "INVALID_INPUT" });
  }
  let asked = 0;
  return ({ messages }) => {
    if (asked >= replies.length) {
      throw new MeshError(
        `The fake model was asked again after its ${counted(replies.length, "answer")}, with: ${messages.at(-1)?.content}`,
        {
          code: "INVALID_INPUT",
        },
      );
    }
    return replies[asked++];
  };
}

function describeTurn({ messages, tools, params }: Turn): FakeTurn {
  return {
    messages: messages.map(describeMessage),
    tools: tools.map(({ function: { name, description, parameters } }) => ({ name, description, parameters })),
    params: { ...params },
  };
}

function describeMessage(message: Message): FakeTurn["messages"][number] {
  const { role, tool_calls } = message;
  const parts = partsIn(message);
  const text = parts.map((part) => (isFile(part) ? placeholderFor(part) : part.text)).join("\n");
  const media = parts.filter(isFile).flatMap(describeFile);
  const toolCalls = tool_calls?.map((call) => ({
    name: call.function.name,
    args: toJavaScript(readExactJson(call.function.arguments).value) as JsonObject,
  }));
  return { role, content: text, ...(toolCalls && { toolCalls }), ...(media.length > 0 && { media }) };
}

function placeholderFor(part: FilePart): string {
  const mimeType = inlineFileIn(part)?.mimeType ?? "image/*";
  return mimeType.startsWith("image/") ? "[image]" : "[file]";
}

function describeFile(part: FilePart): FakeMedia[] {
  const file = inlineFileIn(part);
  return file ? [{ data: Buffer.from(file.base64, "base64"), mimeType: file.mimeType, name: part._mesh_name }] : [];
}

function toReply(given: FakeReply, nextId: () => string): Reply {
  const reply = { role: "assistant", _mesh_usage: { ...USAGE }, _mesh_finish_reason: "stop" } as const;
  if (typeof given === "string") {
    return { ...reply, content: given };
  }
  if (isObject(given) && "json" in given) {
    return { ...reply, content: writeJson(given.json) ?? "" };
  }
  if (isObject(given) && "cutShort" in given) {
    return { ...reply, content: String(given.cutShort), _mesh_finish_reason: "length" };
  }
  if (!isObject(given) || !Array.isArray(given.toolCalls)) {
    throw new MeshError("A fake model's reply must be text, { json }, { cutShort } or { toolCalls }.", {
      code: "INVALID_INPUT",
    });
  }
  const tool_calls = given.toolCalls.map(({ name, args = {} }: FakeToolCall) => ({
    id: nextId(),
    type: "function" as const,
    function: { name, arguments: writeJson(args) },
  }));
  return { ...reply, content: String(given.text ?? ""), tool_calls, _mesh_finish_reason: "tool_calls" };
}
