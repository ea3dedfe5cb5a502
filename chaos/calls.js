// What the agents, the load and the checks agree on.
import { hash } from "node:crypto";

/** Each calls the next. The counts are those of mesh.yaml. */
export const REPLICAS = { driver: 1, front: 2, middle: 2, back: 2 };
export const TIERS = Object.keys(REPLICAS);
export const tierAfter = (tier) => TIERS[TIERS.indexOf(tier) + 1];

/** Every agent has each tool. `share` is its part of the load. */
export const TOOLS = {
  read: { share: 40, idempotent: true },
  write: { share: 44 },
  stream: { share: 10, idempotent: true },
  decline: { share: 5 },
  hang: { share: 1 },
};

/** Carries a call's id beside its arguments, so that a mix-up of contexts shows in the answer. */
export const ID_HEADER = "x-chaos-call";

export const CHUNKS = 40;
export const padding = ({ id, size }) => "".padEnd(size, id);

/** What the driver must get: the last tier's answer, signed by each tier on its way back. */
export function rightAnswer(call) {
  const signed = (text) => TIERS.map((tier) => `${tier}${call.id} `).join("") + text;
  if (call.tool !== "stream") {
    return signed(padding(call));
  }
  return Array.from({ length: CHUNKS }, (_, n) => signed(n));
}

/** Short enough for the journal, and different for different values. */
export function summary(value) {
  const text = JSON.stringify(value) ?? "undefined";
  return text.length <= 100 ? text : `${text.slice(0, 72)}… ${hash("sha1", text, "base64")}`;
}
