import { MeshError } from "../../../protocol/errors.js";
import { readExactJson } from "../../../protocol/exact-json.js";
import type { Part } from "../chat.js";
import { contentOf } from "../tool-results.js";
import type { ResolvedContent } from "../types.js";
import { vendorOf } from "../vendors/names.js";
import { fitFiles } from "./fitting.js";
import { foreignPart, foreignRules } from "./foreign.js";
import { partsIn } from "./parts.js";
import { FileReader, itemsIn, withoutEnvelope } from "./reader.js";

export async function resolveResult(result: unknown, given: string): Promise<ResolvedContent[]> {
  const vendor = vendorOf(String(given));
  const value = parsedItems(withoutEnvelope(result));
  const parts = await new FileReader({}).content(contentOf(value), value, false);
  const rules = { ...foreignRules(vendor, vendor), takesInResult: () => true };
  const fitOne = (part: Part): Part[] => fitFiles([{ role: "tool", content: [part] }], rules).flatMap(partsIn);
  return parts.flatMap(fitOne).map((part) => foreignPart(part, vendor, true));
}

export async function resolveAttachments(media: readonly unknown[]): Promise<ResolvedContent[]> {
  if (!Array.isArray(media)) {
    throw new MeshError("resolveMediaInputs takes a list.", { code: "INVALID_INPUT" });
  }
  const { parts } = await new FileReader({}).attachments(media);
  return parts.map((part) => foreignPart(part, undefined));
}

/** MCP Mesh's TypeScript tools send a link as JSON text. */
function parsedItems(result: unknown): unknown {
  const parsed = typeof result === "string" ? readExactJson(result).value : undefined;
  return itemsIn(parsed) ? parsed : result;
}
