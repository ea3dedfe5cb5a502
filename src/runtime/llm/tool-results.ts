// What a model is shown of a tool's result.
import { isDeepStrictEqual } from "node:util";
import { copyThroughJson, readExactJson, restoreNumbers, toJavaScript, writeJson } from "../../protocol/exact-json.js";
import { isObject } from "../../protocol/json.js";
import { decodeResult, isWrapped } from "../../protocol/plain-value.js";
import { type CallResult, textOf } from "../../protocol/results.js";
import type { ResultReader } from "../calling/dependency-call.js";
import { warnOfRounding } from "../rounding.js";
import type { Part } from "./chat.js";
import { FileReader, itemsIn, type Reading } from "./files/reader.js";

/** Shorter data could be a coincidence, and costs few tokens. */
const MIN_REPEATED_DATA = 32;

/**
 * One call of a tool. Middleware gets the plain value, as for any call. If it leaves that as it is, the model is shown
 * the whole result. If it changes the value, as to hide something, the model is shown only what it made.
 */
export class ToolOutcome implements ResultReader {
  readonly #reading: Reading;
  #answered: { result: CallResult; plain: string; rounded?: string } | undefined;
  #failed: CallResult | undefined;

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  decode(result: CallResult): unknown {
    let rounded: string | undefined;
    const value = toJavaScript(copyThroughJson(decodeResult(result)), (written) => {
      rounded = written;
    });
    this.#answered = { result, plain: writeJson(value), rounded };
    return value;
  }

  onError(result: CallResult): void {
    this.#failed = result;
  }

  /** `value` is what the outbound chain gave for the tool of this name. */
  partsOf(value: unknown, tool: string): Promise<Part[]> {
    const reader = new FileReader(this.#reading);
    const { result, plain, rounded } = this.#answered ?? {};
    if (!result || writeJson(value) !== plain) {
      if (rounded && this.#reading.host) {
        warnOfRounding(this.#reading.host.log, `The result of ${tool}`, rounded);
      }
      return reader.content(contentOf(value), value, true);
    }
    const exact = decodeResult(result);
    // `1.10` may be a version.
    const items = typeof exact === "number" && result.content.length === 1 ? result.content : contentOf(exact);
    return reader.content([...items, ...unsaidData(result)], [exact, result.structuredContent], true);
  }

  /** The error, and what else the tool sent with it, such as a screenshot. */
  partsOfError(message: string): Promise<Part[]> {
    const result = this.#failed && textOf(this.#failed) === message ? this.#failed : undefined;
    const more = result ? [...result.content.filter(({ type }) => type !== "text"), ...unsaidData(result)] : [];
    return new FileReader(this.#reading).content([JSON.stringify({ error: message }), ...more], undefined, true);
  }
}

/** A tool's value as content items, in which a string stands for text. */
export function contentOf(value: unknown): unknown[] {
  return itemsIn(value) ?? [typeof value === "string" ? value : writeJson(value ?? null)];
}

/** The structured content as JSON, unless the other content says the same. */
function unsaidData(result: CallResult): string[] {
  const { content, structuredContent } = result;
  if (structuredContent === undefined || structuredContent === null || content.length === 0 || isWrapped(result)) {
    return [];
  }
  const data = copyThroughJson(structuredContent);
  const texts = content.flatMap((item) => (item.type === "text" ? [item.text] : []));
  const said = [content, textOf(result), ...texts, ...texts.map((text) => readExactJson(text).value)];
  const isSaid = (value: unknown): boolean => said.some((each) => isDeepStrictEqual(each, value));
  // Servers wrap a text or a list in an object with one field, because structured content has to be an object.
  const fields = isObject(data) ? Object.values(data) : [];
  if (isSaid(data) || (fields.length === 1 && isSaid(fields[0]))) {
    return [];
  }

  // A model would be billed for base64 and make nothing of it.
  const files = new Set(content.map(base64In).filter((file) => file && file.length >= MIN_REPEATED_DATA));
  const written = JSON.stringify(data, (_key, value) => (files.has(value) ? "[the file above]" : value));
  return [restoreNumbers(written)];
}

function base64In(item: CallResult["content"][number]): string | undefined {
  if (item.type === "resource") {
    return isObject(item.resource) && "blob" in item.resource ? item.resource.blob : undefined;
  }
  return "data" in item ? item.data : undefined;
}
