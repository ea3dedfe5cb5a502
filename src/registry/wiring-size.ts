import { LIMITS } from "../protocol/limits.js";
import type { Member, Offer } from "./member.js";
import { rankingOf } from "./wiring.js";

/** A provider's id, address and names, roughly. */
const PROVIDER_BYTES = 200;

const sizes = new WeakMap<Offer, { asDependency: number; asTool: number }>();

/** Why a member cannot be sent its wiring, if it cannot. Each need repeats its providers, so that can far outgrow them. */
export function wiringProblem({ offers }: Member): string | undefined {
  let bytes = 0;
  for (const need of offers.flatMap(({ needs }) => needs)) {
    for (const { candidate } of rankingOf(need))
      bytes += PROVIDER_BYTES + sizeOf(candidate)[need.kind === "llm_filter" ? "asTool" : "asDependency"];
    if (bytes > LIMITS.wiringBytes)
      return `its providers take more than ${LIMITS.wiringBytes} bytes to describe; narrow its dependencies and filters`;
  }
  return undefined;
}

function sizeOf(offer: Offer): { asDependency: number; asTool: number } {
  const { tool } = offer;
  const size = sizes.get(offer) ?? {
    asDependency: JSON.stringify(tool.kwargs ?? 0).length,
    asTool: JSON.stringify(tool).length,
  };
  sizes.set(offer, size);
  return size;
}
