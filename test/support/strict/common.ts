import { writeJson } from "../../../src/protocol/exact-json.js";

/** A body that is not one JSON value. */
export class Streamed {
  constructor(
    readonly type: string,
    readonly data: string | Buffer,
  ) {}
}

export function sse(events) {
  return new Streamed("text/event-stream", events.map((event) => `data: ${writeJson(event)}\n\n`).join(""));
}

/** The messages since the user last said something: the tool loop under way. */
export function stepsIn(messages, isQuestion) {
  return messages.slice(messages.findLastIndex(isQuestion) + 1);
}

export const FOUR_IMAGES = /^image\/(jpeg|png|gif|webp)$/;

/** A file of a request, as a test's script is shown it. */
export function fileOf(mimeType, base64, inResult) {
  return { mimeType, data: Buffer.from(base64, "base64"), inResult };
}

export function fileAt(dataUrl, inResult) {
  const [, mimeType, base64 = ""] = /^data:(.*?);base64,(.*)$/s.exec(dataUrl) ?? [];
  return fileOf(mimeType, base64, inResult);
}

/** The text of a tool's result, which may be a list of parts. */
export function textIn(content) {
  return typeof content === "string" ? content : content.flatMap(({ text }) => text ?? []).join("\n");
}
