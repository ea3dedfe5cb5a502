// The SDK reads and writes JSON itself, so long numbers pass through it as marked strings. fetch.ts has the other half.
import { copyThroughJson, type OnRounded } from "../../../protocol/exact-json.js";
import { unmarkNumbers } from "../../marked-numbers.js";
import type { A2AMessage } from "../model.js";
import type { Dialect } from "./dialects.js";

/** Lets a message hold a bigint, and gives one for an integer in an answer that a double cannot hold. */
export function withExactNumbers(dialect: Dialect, onRounded: OnRounded): Dialect {
  const writable = (message: A2AMessage): A2AMessage => copyThroughJson(message) as A2AMessage;
  return {
    send: async (message, ...rest) => unmarkNumbers(await dialect.send(writable(message), ...rest), onRounded),
    async *stream(message, ...rest) {
      for await (const event of dialect.stream(writable(message), ...rest)) {
        yield unmarkNumbers(event, onRounded);
      }
    },
    get: async (...asking) => unmarkNumbers(await dialect.get(...asking), onRounded),
    cancel: async (...asking) => unmarkNumbers(await dialect.cancel(...asking), onRounded),
  };
}
