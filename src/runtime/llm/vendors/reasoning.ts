// A model's reasoning travels with its message, so that any replica can hand it back to the vendor that wrote it.
import { hash } from "node:crypto";
import type { LanguageModelV3Content, LanguageModelV3Message, LanguageModelV3ToolCallPart } from "@ai-sdk/provider";
import type { KeptPart, Message, Reasoning } from "../chat.js";
import type { Endpoint } from "./catalog.js";

export type AssistantPart = Extract<LanguageModelV3Message, { role: "assistant" }>["content"][number];

/** What the clients attach to a part and want back. Nothing else is passed on, since a caller can write these. */
const MARKS = ["signature", "redactedData", "redactedContent", "thoughtSignature", "phase"];
const REASONING_MARKS = [...MARKS, "itemId", "reasoningEncryptedContent"];
/** Each client reads only the options under its own name. */
const CLIENTS = ["anthropic", "bedrock", "openai", "google", "vertex"];

/** Who can read the reasoning that this model writes. A name such as `openai` or `azure` may stand for many servers. */
export function sourceOf({ vendor, api, baseURL }: Endpoint, id: string): string {
  const isOneService = api !== "chat" && (api !== "responses" || vendor === "openai");
  return isOneService ? vendor : `${vendor}:${hash("sha256", `${baseURL} ${id}`).slice(0, 12)}`;
}

/** The parts of a reply in their order, each with what its vendor signed it with. */
export function keptParts(content: readonly LanguageModelV3Content[]): KeptPart[] {
  return content.flatMap((part): KeptPart[] => {
    if (part.type !== "text" && part.type !== "reasoning" && part.type !== "tool-call") {
      return [];
    }
    const marks = knownMarks(part.type, Object.assign({}, ...Object.values(part.providerMetadata ?? {})));
    return [{ type: part.type, text: part.type === "tool-call" ? undefined : part.text, marks }];
  });
}

/** The message's reasoning if `source` wrote it. Another vendor would refuse it, or take it for its own words. */
export function reasoningFor(
  { _mesh_reasoning: reasoning }: Message,
  source: string | undefined,
): Reasoning | undefined {
  return reasoning && reasoning.source === source ? reasoning : undefined;
}

/** The message as its vendor wrote it. `calls` take the places of the kept calls, in order. */
export function restoredParts(parts: readonly KeptPart[], calls: LanguageModelV3ToolCallPart[]): AssistantPart[] {
  const left = [...calls];
  const restored = parts.flatMap(({ type, text = "", marks }): AssistantPart[] => {
    const providerOptions = optionsWith(knownMarks(type, marks ?? {}));
    if (type === "tool-call") {
      return left.splice(0, 1).map((call) => ({ ...call, providerOptions }));
    }
    return type === "text" && !text ? [] : [{ type, text, providerOptions }];
  });
  return [...restored, ...left];
}

export function optionsWith(marks: KeptPart["marks"]): AssistantPart["providerOptions"] {
  return marks && Object.fromEntries(CLIENTS.map((client) => [client, marks]));
}

function knownMarks(type: KeptPart["type"], given: Record<string, unknown>): KeptPart["marks"] {
  const names = (type === "reasoning" ? REASONING_MARKS : MARKS).filter((name) => typeof given[name] === "string");
  return names.length > 0 ? Object.fromEntries(names.map((name) => [name, String(given[name])])) : undefined;
}
