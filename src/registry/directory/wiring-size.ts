import { LIMITS } from "../../protocol/limits.js";
import type { Member, Need, Offering, Ranking } from "./member.js";

/** A provider's id, address and names, roughly. */
const PROVIDER_BYTES = 200;

interface Size {
  asDependency: number;
  asTool: number;
}

const sizes = new WeakMap<Offering, Size>();

/** Estimates whether a member's wiring is over the limit, without building it. */
export function looksTooLarge({ offerings }: Member, ranked: (need: Need) => Ranking): boolean {
  let bytes = 0;
  for (const { needs } of offerings) {
    for (const need of needs) {
      for (const { candidate } of ranked(need)) {
        const size = sizeOf(candidate);
        bytes += PROVIDER_BYTES + (need.kind === "llm_filter" ? size.asTool : size.asDependency);
      }
      if (bytes > LIMITS.wiringBytes) {
        return true;
      }
    }
  }
  return false;
}

function sizeOf(offering: Offering): Size {
  let size = sizes.get(offering);
  if (!size) {
    const { tool } = offering;
    size = { asDependency: JSON.stringify(tool.kwargs ?? 0).length, asTool: JSON.stringify(tool).length };
    sizes.set(offering, size);
  }
  return size;
}
