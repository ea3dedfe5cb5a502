import { MissingDependency } from "../../../protocol/call-errors.js";
import type { Call } from "../../call.js";
import type { InboundStep } from "../step.js";

/** Holds an early call until its injectables are ready, and refuses one that lacks a required dependency. */
export const awaitDependencies: InboundStep = (next, { offering, wiring }) => {
  const { injectables, dependencies, definition } = offering;
  if (injectables.length === 0) {
    return next;
  }
  const required = dependencies
    .map(({ binding }) => binding)
    .filter(({ spec }) => spec.required || definition.failOnMissingDependency);

  const proceed = (call: Call): unknown => {
    call.throwIfAborted();
    const missing = required.find(({ connected }) => !connected);
    if (missing) {
      throw new MissingDependency(missing.spec.capability);
    }
    return next(call);
  };
  const waitAndProceed = async (call: Call): Promise<unknown> => {
    await Promise.all(injectables.map(({ loading }) => loading));
    await wiring.settle(offering, call.signal);
    return proceed(call);
  };

  return (call) => {
    const mustWait = wiring.isEarly(offering) || injectables.some(({ loading }) => loading);
    return mustWait ? waitAndProceed(call) : proceed(call);
  };
};
