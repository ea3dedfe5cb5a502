import { callError } from "../../protocol/call-errors.js";
import { andThen, type Step } from "../chain.js";
import type { DependencyCall } from "./dependency-call.js";
import type { OutboundScope } from "./dispatch.js";

export type OutboundStep = Step<DependencyCall, OutboundScope>;

/** Ends a chain of calls that has grown too long, and names the loop that it is most likely caught in. */
export const limitHops: OutboundStep = (next, { config: { maxHops } }) => {
  // A hop is at least one character and a comma, so a shorter path needs no counting.
  const shortestAtLimit = 2 * maxHops - 1;
  return (call) => {
    const path = call.parent?.path ?? "";
    const hops = path.length < shortestAtLimit ? [] : path.split(",");
    if (hops.length >= maxHops) {
      throw callError(
        "HOP_LIMIT",
        `${describePath(hops)}. It was ended at the limit of ${maxHops} hops (MCP_MESH_MAX_HOPS).`,
      );
    }
    return next(call);
  };
};

function describePath(hops: string[]): string {
  const previousVisit = hops.lastIndexOf(hops.at(-1) ?? "", -2);
  return previousVisit === -1 ? `Path: ${hops.join(" → ")}` : `Call loop: ${hops.slice(previousVisit).join(" → ")}`;
}

/** Holds a call that is made outside any handler until its dependency has been wired. */
export const awaitWiring: OutboundStep = (next) => {
  return (call) => {
    const { whenWired } = call.binding;
    return whenWired ? andThen(whenWired(call.request.signal), () => next(call)) : next(call);
  };
};
