import { Refusal } from "../../../protocol/call-errors.js";
import { codeOf, MeshError, messageOf, stackOf } from "../../../protocol/errors.js";
import { RelayedError, RpcError } from "../../../protocol/failures.js";
import { withTraceId } from "../../../protocol/trace-tags.js";
import type { Logger, LogLevel } from "../../../system/log.js";
import { type Call, INPUT_REQUIRED } from "../../call.js";
import { acceptedBaggage } from "../../observing/propagation.js";
import type { InboundStep } from "../step.js";

/** Traces, counts and logs each call. It comes first, so that it also sees the calls that are refused. */
export const observe: InboundStep = (next, { offering, tracer, log, refusals, access }) => {
  const { name, kind, meter, capability } = offering;
  const attributes = kind === "tool" ? { capability } : { capability, offering: kind };

  const answered = (call: Call, began: number): void => {
    meter.record(began, call.failure !== undefined);
    call.span?.end(call.failure);
  };
  const failed = (call: Call, began: number, error: unknown): void => {
    if (codeOf(error) === INPUT_REQUIRED) {
      answered(call, began);
      return;
    }
    meter.record(began, true);
    if (error instanceof Refusal) {
      refusals.record(call, error);
    } else {
      logFailure(log, call, error);
      call.span?.end(messageOf(error));
    }
  };

  return (call) => {
    const began = performance.now();
    call.span = tracer.open(call.headers, "tool", name);
    call.span?.set(attributes);
    if (call.headers.baggage !== undefined && tracer.takesBaggage) {
      call.baggage = acceptedBaggage(call, kind, access.tls?.identity?.entity);
    }
    let outcome: Promise<unknown>;
    try {
      outcome = next(call) as Promise<unknown>;
    } catch (refusal) {
      // It was never served, so the tool's meter does not count it.
      refusals.record(call, refusal as Refusal);
      throw refusal;
    }
    call.span?.showWhileRunning();
    outcome.then(
      () => answered(call, began),
      (error) => failed(call, began, error),
    );
    return outcome;
  };
};

function logFailure(log: Logger, call: Call, error: unknown): void {
  const write = (level: LogLevel, message: string): void => log[level](withTraceId(message, call.traceId));
  if (call.abortReason) {
    write("debug", `${call.tool} was aborted: ${call.abortReason.message}`);
  } else if (error instanceof RelayedError || error instanceof RpcError) {
    write("debug", `${call.tool} failed where it runs`);
  } else if (error instanceof MeshError || !(error instanceof Error)) {
    write("warn", `${call.tool}: ${messageOf(error)}`);
  } else {
    write("error", `${call.tool} threw ${stackOf(error)}`);
  }
}
