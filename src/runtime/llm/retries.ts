import { backoff } from "../../protocol/durations.js";
import { sleep } from "../../system/waiting.js";
import { type Model, relay } from "./chat.js";
import { VendorError } from "./errors.js";

const RETRIES = 2;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30_000;

/** Whether a retry at the same vendor is worthwhile. After a timeout it is not, because the time is used up. */
export function isTransient(error: unknown): error is VendorError {
  return error instanceof VendorError && (error.reason === "rate_limited" || error.reason === "unavailable");
}

/** Retries a turn after a transient failure: no sooner than the vendor asked, and never once text has gone out. */
export function withRetries(model: Model): Model {
  return async function* (turn) {
    let delivered = false;
    const deliver = (text: string): string => {
      delivered = true;
      return text;
    };
    for (let retries = 0; ; retries++) {
      try {
        return yield* relay(model(turn), deliver);
      } catch (error) {
        if (delivered || retries === RETRIES || !isTransient(error)) {
          throw error;
        }
        // The backoff comes on top, so that callers who were told the same moment do not all return at it.
        const askedMs = (error.retryAfter ?? 0) * 1000;
        const pauseMs = askedMs + backoff(retries, FIRST_PAUSE_MS, MAX_PAUSE_MS);
        if (askedMs > MAX_PAUSE_MS || performance.now() + pauseMs >= (turn.deadline ?? Infinity)) {
          throw error;
        }
        await sleep(pauseMs, turn.signal);
        turn.signal?.throwIfAborted();
      }
    }
  };
}
