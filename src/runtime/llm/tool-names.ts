import { hash } from "node:crypto";
import type { Model, ToolCall } from "./chat.js";

/** What Anthropic, OpenAI and Gemini all accept. */
const LEGAL_NAME = /^[a-zA-Z_][\w-]{0,63}$/;
const LEGAL_ID = /^[\w-]{1,40}$/;
/** Anthropic's client gives this name to the tool through which older models return structured answers. */
const RESERVED = "json";

export const digest = (text: string): string => hash("sha256", text).slice(0, 8);

/** A legal name for each name. It follows from the name alone, unless another tool has taken it. */
export function legalNames(names: readonly string[]): Map<string, string> {
  const kept = names.filter((name) => LEGAL_NAME.test(name) && name !== RESERVED);
  const mapping = new Map(kept.map((name) => [name, name]));
  const taken = new Set(kept);
  for (const name of names.toSorted()) {
    if (mapping.has(name)) {
      continue;
    }
    const stem = name.replace(/[^\w-]|^(?=[\d-])/g, "_").slice(0, 55);
    let legal = `${stem}_${digest(name)}`;
    while (taken.has(legal)) {
      legal = `${stem}_${digest(legal)}`;
    }
    mapping.set(name, legal);
    taken.add(legal);
  }
  return mapping;
}

/** After a failover, one vendor is shown the ids that another made up. */
const legalId = (id: string): string => (LEGAL_ID.test(id) ? id : `call_${digest(id)}`);

/** Shows a model only legal tool names, and gives its calls the real ones back. */
export function withLegalNames(model: Model): Model {
  return async function* (turn) {
    const called = turn.messages.flatMap(({ tool_calls = [] }) => tool_calls);
    const toLegal = legalNames([...turn.tools, ...called].map((each) => each.function.name));
    const toReal = new Map([...toLegal].map(([real, legal]) => [legal, real]));
    const reply = yield* model({
      ...turn,
      tools: turn.tools.map((tool) => renamed(tool, toLegal)),
      messages: turn.messages.map((message) => ({
        ...message,
        tool_calls: message.tool_calls?.map((call) => ({ ...renamed(call, toLegal), id: legalId(call.id) })),
        tool_call_id: message.tool_call_id === undefined ? undefined : legalId(message.tool_call_id),
      })),
    });
    return { ...reply, tool_calls: reply.tool_calls?.map((call): ToolCall => renamed(call, toReal)) };
  };
}

function renamed<T extends { function: { name: string } }>(item: T, names: Map<string, string>): T {
  const { name } = item.function;
  return { ...item, function: { ...item.function, name: names.get(name) ?? name } };
}
