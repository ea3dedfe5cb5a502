import { promiseHooks } from "node:v8";
import { callError } from "../protocol/call-errors.js";
import { stackOf } from "../protocol/errors.js";
import { createLogger } from "../system/log.js";
import { currentCall } from "./call.js";

let containing = false;
let promisesMade = 0;
/** The answers that wait for the end of this turn of the event loop. Undefined until the turn has had a call. */
let waiting: (() => void)[] | undefined;

/** `isServing` says whether the process has got as far as serving. Until then, a rejection means a failed start. */
export function containStrayRejections(isServing: () => boolean): void {
  const log = createLogger("error");
  containing = true;
  promiseHooks.onInit(() => {
    promisesMade++;
  });
  process.on("unhandledRejection", (reason) => {
    // A program with listeners of its own has decided what a rejection means.
    if (process.listenerCount("unhandledRejection") > 1) {
      return;
    }
    // Node runs this listener in the context in which the promise was made.
    const call = currentCall.getStore();
    if (process.listenerCount("uncaughtException") > 1 || !(call || isServing())) {
      throw reason;
    }

    log.error(`Unhandled rejection ${call ? `in ${call.tool}` : "outside any call"}: ${stackOf(reason)}`);
    if (call && !call.finished) {
      call.answerEarly?.(reason);
      call.abort(callError("CANCELLED", "The call has failed with an unhandled rejection."));
    }
  });
}

/** Code that leaves this count as it was has made no promise, and so can have left no rejection behind. */
export function promiseCount(): number {
  return promisesMade;
}

/**
 * Node reports a rejection only once all the code that is ready has run. Where rejections are contained, this puts
 * `answer` off until then, so that a handler which returns at once can still be failed. One timer serves a whole turn.
 *
 * A handler that `madeNoPromise` need not wait. Only the first of a turn is let through, because answers that go out
 * together wake their readers less often.
 */
export function afterStrayRejections(answer: () => void, madeNoPromise = false): void {
  if (!containing) {
    answer();
    return;
  }
  if (waiting) {
    waiting.push(answer);
    return;
  }
  waiting = madeNoPromise ? [] : [answer];
  setImmediate(runWaiting);
  if (madeNoPromise) {
    answer();
  }
}

function runWaiting(): void {
  const due = waiting ?? [];
  waiting = undefined;
  for (const answer of due) {
    answer();
  }
}
