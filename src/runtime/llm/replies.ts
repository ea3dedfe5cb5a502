// Reads what a provider in the mesh answers to a turn.
import { isObject, type JsonObject, readJson } from "../../protocol/json.js";
import { type Reply, replySchema } from "./chat.js";
import { VendorError } from "./errors.js";
import { ThinkTagFilter, withoutThinkTags } from "./think-tags.js";

/** `vendor` is what the provider registered, for a model name that lacks it. */
export function readReply(value: unknown, vendor: unknown): Reply {
  const given = typeof value === "string" ? { content: value } : value;
  const reply = isReply(given) ? replySchema.safeParse(given).data : undefined;
  if (!reply) {
    throw new VendorError("The provider's answer is not a chat message.", "refused");
  }
  const usage = reply._mesh_usage;
  if (usage?.model && typeof vendor === "string" && !usage.model.includes("/")) {
    usage.model = `${vendor}/${usage.model}`;
  }
  // Other providers than ours leave reasoning in the text.
  return { ...reply, content: withoutThinkTags(reply.content) };
}

/** Yields the text of a streamed reply, and returns the whole. A provider that cannot stream gives it as one chunk. */
export async function* readFrames(chunks: AsyncIterable<unknown>): AsyncGenerator<string, unknown> {
  let content = "";
  const filter = new ThinkTagFilter();
  let end: JsonObject | undefined;
  for await (const chunk of chunks) {
    const frame = typeof chunk === "string" ? readJson(chunk).value : chunk;
    if (!isObject(frame)) {
      continue;
    }
    const isWholeReply = frame._mesh_frame === undefined && isReply(frame);
    if (isWholeReply || frame._mesh_frame === "end") {
      end = frame;
    }
    const hasText = (isWholeReply || frame._mesh_frame === "chunk") && typeof frame.content === "string";
    if (hasText && frame.content) {
      content += frame.content;
      yield* [filter.push(frame.content as string)].filter(Boolean);
    }
  }
  if (!end) {
    throw brokenOff();
  }
  yield* [filter.end()].filter(Boolean);
  return { ...end, content };
}

export function brokenOff(): VendorError {
  return new VendorError("The provider's stream broke off before its end.", "unavailable");
}

function isReply(value: unknown): boolean {
  return isObject(value) && ("content" in value || "tool_calls" in value);
}
