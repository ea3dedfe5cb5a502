import { type Call, currentCall } from "../../call.js";
import { andThen } from "../../chain.js";
import type { InboundStep } from "../step.js";

/** Makes the call `mesh.context()` for the rest of the chain, and for the entrance while it reads a stream. */
export const runInContext: InboundStep = (next) => {
  const run = (call: Call): unknown => {
    const { encode } = call.request;
    return encode ? andThen(next(call), (value) => encode(value, call)) : next(call);
  };
  return (call) => currentCall.run(call, run, call);
};
