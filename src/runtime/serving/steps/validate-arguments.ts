import { callError } from "../../../protocol/call-errors.js";
import { toJavaScript } from "../../../protocol/exact-json.js";
import type { JsonObject } from "../../../protocol/json.js";
import { andThen } from "../../chain.js";
import { hasField, validate } from "../../offerings/schemas.js";
import { warnOfRounding } from "../../rounding.js";
import type { InboundStep } from "../step.js";

/**
 * Checks the arguments against `parameters`, and replaces them with what the schema makes of them. A relay gets them
 * untouched, and any other handler gets a bigint for an integer that a double cannot hold.
 */
export const validateArguments: InboundStep = (next, { offering, log }) => {
  const { parameters, relayed } = offering.definition;
  if (relayed) {
    return next;
  }
  const takesSession = parameters !== undefined && hasField(parameters, "session_id");
  const onRounded = (written: string): void => warnOfRounding(log, `A call of ${offering.name}`, written);
  return (call) => {
    // A web route's arguments are not JSON that we have read.
    if (call.request.params) {
      toJavaScript(call.args, onRounded);
    }
    if (!parameters) {
      return next(call);
    }
    if (takesSession && call.sessionId !== undefined && typeof call.args.session_id !== "string") {
      call.args = { ...call.args, session_id: call.sessionId };
    }
    return andThen(validate(parameters, call.args), (checked) => {
      if ("problem" in checked) {
        throw callError("INVALID_ARGUMENTS", `Invalid arguments for ${offering.name}: ${checked.problem}`);
      }
      call.args = checked.value as JsonObject;
      return next(call);
    });
  };
};
