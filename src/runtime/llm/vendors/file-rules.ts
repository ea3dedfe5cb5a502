// Which files each API takes, and where. The stand-ins in test/support/strict/ have the sources.
import { takesMedia } from "../../../protocol/media-types.js";
import type { Message, Model } from "../chat.js";
import type { FileRules } from "../files/fitting.js";
import { COMMON_IMAGES, PDF } from "../files/parts.js";
import type { Api } from "./catalog.js";

/** Anthropic counts the 5 MiB of an image in base64. */
const CLAUDE_IMAGE_BYTES = 3.75 * 1024 * 1024;
/** A request to Gemini may have 20 MB, and base64 adds a third. */
const GEMINI_BYTES = 14_000_000;
const GEMINI_IMAGES = ["image/png", "image/jpeg", "image/webp"];
const CHAT_AUDIO = ["audio/wav", "audio/mpeg"];

const MEDIA_NOTE =
  "Some tools have a parameter that accepts a media URI. To give such a tool a file, pass the file's URI exactly as " +
  "it appears in this conversation. Never make up a URI, and never pass a file's content in its place.";

const isImage = (mimeType: string): boolean => COMMON_IMAGES.includes(mimeType);
const isImageOrPdf = (mimeType: string): boolean => isImage(mimeType) || mimeType === PDF;

/** `name` is the model as `"vendor/id"`. */
export function fileRulesOf(api: Api, id: string, name: string): FileRules {
  switch (api) {
    case "anthropic":
      return { name, takes: isImageOrPdf, takesInResult: isImageOrPdf, imageBytes: CLAUDE_IMAGE_BYTES, images: 100 };
    case "responses":
      return { name, takes: isImageOrPdf, takesInResult: isImageOrPdf };
    case "bedrock": {
      const takesInResult = (mimeType: string): boolean => isImage(mimeType) && /claude|nova/.test(id);
      const limits = { imageBytes: 3_750_000, pdfBytes: 4_500_000, images: 20, pdfs: 5 };
      return { name, takes: isImageOrPdf, takesInResult, ...limits };
    }
    case "gemini": {
      const isCommon = (mimeType: string): boolean => GEMINI_IMAGES.includes(mimeType) || mimeType === PDF;
      return {
        name,
        takes: (mimeType) => isCommon(mimeType) || /^(audio\/|video\/|image\/hei[cf]$)/.test(mimeType),
        takesInResult: (mimeType) => isCommon(mimeType) && /gemini-(?![12]\b)\d/.test(id),
        totalBytes: GEMINI_BYTES,
      };
    }
    case "chat": {
      // What a compatible server takes depends on its model, so it is tried.
      const hears = !/^(gpt|o\d)/.test(id) || id.includes("audio");
      const takes = (mimeType: string): boolean => isImageOrPdf(mimeType) || (hears && CHAT_AUDIO.includes(mimeType));
      return { name, takes, takesInResult: () => false };
    }
  }
}

/** Tells a model how to pass a file, if any of its tools takes one. */
export function withMediaNote(model: Model): Model {
  const note: Message = { role: "system", content: MEDIA_NOTE };
  return (turn) => {
    const isNeeded = turn.tools.some((tool) => takesMedia(tool.function.parameters));
    // System messages are gathered at the start of the prompt, in their order.
    return model(isNeeded ? { ...turn, messages: [...turn.messages, note] } : turn);
  };
}
