import { callError } from "../../../protocol/call-errors.js";
import type { JsonObject } from "../../../protocol/json.js";
import { andThen } from "../../chain.js";
import { hasField, validate } from "../../offerings/schemas.js";
import type { InboundStep } from "../step.js";

/** Checks the arguments against `parameters`, and replaces them with what the schema makes of them. */
export const validateArguments: InboundStep = (next, { offering }) => {
  const { parameters } = offering.definition;
  if (!parameters) {
    return next;
  }
  const takesSession = hasField(parameters, "session_id");
  return (call) => {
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
