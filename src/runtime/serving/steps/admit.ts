import type { InboundStep } from "../step.js";

/** Refuses a call when the agent is overloaded or stopping. Otherwise the call holds a slot until it ends. */
export const admit: InboundStep = (next, { admission, watchdog }) => {
  return (call) => {
    const refusal = admission.refusalFor(call);
    if (refusal) {
      throw refusal;
    }
    return watchdog.run(call, next);
  };
};
