// Files for a provider that knows only MCP Mesh's forms: one of its own, or one of meshctl 0.1.
import type { Part } from "../chat.js";
import type { ResolvedContent } from "../types.js";
import type { FileRules } from "./fitting.js";
import { COMMON_IMAGES, inlineFileIn, isFile, PDF } from "./parts.js";

/** Such a provider hands parts on as they are, and Anthropic's is the only form of a PDF that it knows. */
export function foreignRules(name: string, vendor: string | undefined): FileRules {
  return {
    name,
    takes: (mimeType) => COMMON_IMAGES.includes(mimeType) || (mimeType === PDF && vendor === "anthropic"),
    takesInResult: () => false,
  };
}

/** A part without our additions. `native` gives Anthropic its own form of an image too. */
export function foreignPart(part: Part, vendor: string | undefined, native = false): ResolvedContent {
  if (!isFile(part)) {
    return part;
  }
  const file = inlineFileIn(part);
  if (file && vendor === "anthropic" && (native || file.mimeType === PDF)) {
    const type = file.mimeType === PDF ? "document" : "image";
    return { type, source: { type: "base64", media_type: file.mimeType, data: file.base64 } };
  }
  return { type: "image_url", image_url: part.image_url };
}
