import type { ResolvedContent } from "../types.js";

/** An image as OpenAI's chat API takes it. */
export function formatForOpenai(base64: string, mimeType: string): Extract<ResolvedContent, { type: "image_url" }> {
  return { type: "image_url", image_url: { url: `data:${mimeType};base64,${base64}`, detail: "high" } };
}
