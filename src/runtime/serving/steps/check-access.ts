import { Refusal } from "../../../protocol/call-errors.js";
import type { InboundStep } from "../step.js";

/** Applies an offering's `allow` and `authRequired`. */
export const checkAccess: InboundStep = (next, { offering: { definition }, access }) => {
  if (!definition.allow && !definition.authRequired) {
    return next;
  }
  return (call) => {
    const { origin, caller } = call.request.client;
    const asker = access.askerIn(call.headers);
    const callerDenial = origin === "local" ? undefined : access.denial(definition, caller);
    const denial = callerDenial ?? (asker && access.denial(definition, asker));
    if (denial) {
      throw new Refusal("ACCESS_DENIED", "access denied", denial);
    }
    return next(call);
  };
};
