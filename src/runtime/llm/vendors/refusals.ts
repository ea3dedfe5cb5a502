// OpenAI's client notices a refusal in a stream only by its deltas, and one without text has none.
import { isObject, type JsonObject } from "../../../protocol/json.js";

/** The text of the refusal in a body or an event of the Responses API, which may be empty. Undefined if there is none. */
export function refusalIn(raw: unknown): string | undefined {
  if (!isObject(raw)) {
    return undefined;
  }
  const { output } = isObject(raw.response) ? raw.response : raw;
  const items = [raw.item, output].flat().filter(isObject);
  const parts: JsonObject[] = [raw, raw.part, ...items.flatMap(({ content }) => content)].filter(isObject);
  const part = parts.find(({ type }) => type === "refusal" || type === "response.refusal.done");
  return part && (typeof part.refusal === "string" ? part.refusal : "");
}
