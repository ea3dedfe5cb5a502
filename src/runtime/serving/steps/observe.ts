import { Refusal } from "../../../protocol/call-errors.js";
import { codeOf, MeshError, messageOf, stackOf } from "../../../protocol/errors.js";
import { RelayedError } from "../../../protocol/failures.js";
import type { Logger } from "../../../system/log.js";
import { type Call, INPUT_REQUIRED } from "../../call.js";
import type { InboundStep } from "../step.js";

/** Traces, counts and logs each call. It comes first, so that it also sees the calls that are refused. */
export const observe: InboundStep = (next, { offering, tracer, log, refusals }) => {
  const { name, meter, capability } = offering;
  const attributes = { capability };

  const succeeded = (call: Call, began: number): void => {
    meter.record(began, false);
    call.span?.end(undefined, attributes);
  };
  const failed = (call: Call, began: number, error: unknown): void => {
    if (codeOf(error) === INPUT_REQUIRED) {
      succeeded(call, began);
      return;
    }
    meter.record(began, true);
    if (error instanceof Refusal) {
      refusals.record(call, error, attributes);
    } else {
      logFailure(log, call, error);
      call.span?.end(messageOf(error), attributes);
    }
  };

  return (call) => {
    const began = performance.now();
    call.span = tracer.open(call.headers, "tool", name);
    let outcome: Promise<unknown>;
    try {
      outcome = next(call) as Promise<unknown>;
    } catch (refusal) {
      // It was never served, so the tool's meter does not count it.
      refusals.record(call, refusal as Refusal, attributes);
      throw refusal;
    }
    outcome.then(
      () => succeeded(call, began),
      (error) => failed(call, began, error),
    );
    return outcome;
  };
};

function logFailure(log: Logger, call: Call, error: unknown): void {
  if (call.abortReason) {
    log.debug(`${call.tool} was aborted: ${call.abortReason.message}`);
  } else if (error instanceof RelayedError) {
    log.debug(`${call.tool} failed where it runs`);
  } else if (error instanceof MeshError || !(error instanceof Error)) {
    log.warn(`${call.tool}: ${messageOf(error)}`);
  } else {
    log.error(`${call.tool} threw ${stackOf(error)}`);
  }
}
