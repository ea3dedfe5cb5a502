import { MeshError } from "../../protocol/errors.js";

/** Ends a chain of calls that has grown too long, and names the loop that it is most likely caught in. */
export function checkHops(path: string, maxHops: number): void {
  // A hop is at least one character and a comma, so a short path needs no counting.
  if (path.length < 2 * maxHops - 1) return;
  const hops = path.split(",");
  if (hops.length < maxHops) return;
  const previous = hops.lastIndexOf(hops.at(-1) ?? "", -2);
  const detail = previous === -1 ? `Path: ${hops.join(" → ")}` : `Call loop: ${hops.slice(previous).join(" → ")}`;
  throw new MeshError(`${detail}. It was ended at the limit of ${maxHops} hops (MCP_MESH_MAX_HOPS).`, {
    code: "HOP_LIMIT",
  });
}
