import { LIMITS } from "../../protocol/limits.js";
import type { HeartbeatReply } from "../../protocol/wiring.js";
import type { Member, Need, Offering, Ranking } from "./member.js";
import { rankingOf, wiringOf } from "./wiring.js";

/** A provider's id, address and names, roughly. */
const PROVIDER_BYTES = 200;
const TOO_LARGE = `its providers take more than ${LIMITS.wiringBytes} bytes to describe; narrow its dependencies and filters`;

const LEFT_OUT = `The providers of other entities are left out, because they take the wiring over ${LIMITS.wiringBytes} bytes.`;

interface Size {
  asDependency: number;
  asTool: number;
}

const sizes = new WeakMap<Offering, Size>();

/** A member's wiring as JSON, with further `fields`. Agents read as much as the same limit allows. */
export function encodeWiring(member: Member, fields: Partial<HeartbeatReply>): { json: string } | { problem: string } {
  const whole = encode(member, fields, rankingOf);
  if (whole !== undefined) {
    return { json: whole };
  }
  // What another entity has registered must not freeze this agent's wiring.
  const ownOnly = (need: Need): Ranking =>
    rankingOf(need).filter(({ candidate }) => candidate.entity === member.entity);
  const warnings = [...(fields.warnings ?? []), LEFT_OUT];
  const json = encode(member, { ...fields, warnings }, ownOnly);
  return json === undefined ? { problem: TOO_LARGE } : { json };
}

/** Undefined if it is over the limit. */
function encode(member: Member, fields: Partial<HeartbeatReply>, ranked: typeof rankingOf): string | undefined {
  // Each need repeats its providers, so the text could be too large even to build. Hence the estimate comes first.
  if (looksTooLarge(member, ranked)) {
    return undefined;
  }
  const json = JSON.stringify({ ...fields, ...wiringOf(member, ranked) });
  return Buffer.byteLength(json) > LIMITS.wiringBytes ? undefined : json;
}

function looksTooLarge({ offerings }: Member, ranked: typeof rankingOf): boolean {
  let bytes = 0;
  for (const need of offerings.flatMap(({ needs }) => needs)) {
    for (const { candidate } of ranked(need)) {
      const size = sizeOf(candidate);
      bytes += PROVIDER_BYTES + (need.kind === "llm_filter" ? size.asTool : size.asDependency);
    }
    if (bytes > LIMITS.wiringBytes) {
      return true;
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
