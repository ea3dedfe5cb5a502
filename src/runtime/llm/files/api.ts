// What the package exports for code that calls a vendor itself. The code that does the work loads at the first use.
import type { LlmMedia, ResolvedContent } from "../types.js";

/**
 * A tool's result as parts of a message, with each file in the form of `vendor`: Anthropic's for `"anthropic"` and
 * `"claude"`, and else OpenAI's. A file that cannot be read or given becomes a note.
 */
export async function resolveResourceLinks(result: unknown, vendor: string): Promise<ResolvedContent[]> {
  return (await import("./resolving.js")).resolveResult(result, vendor);
}

/** The parts that `llm(text, { media })` adds to the user's message. It throws for an entry that cannot be read. */
export async function resolveMediaInputs(media: readonly LlmMedia[]): Promise<ResolvedContent[]> {
  return (await import("./resolving.js")).resolveAttachments(media);
}
