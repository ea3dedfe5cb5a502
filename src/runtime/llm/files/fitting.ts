// Fits the files of a conversation to what its recipient takes.
import type { FilePart, Message, Part } from "../chat.js";
import { VendorError } from "../errors.js";
import { formatBytes, inlineFileIn, isFile, noteOf, PDF, partsIn, textPart, withTrueType } from "./parts.js";

/** What one vendor or provider takes. A limit that is left out does not apply. */
export interface FileRules {
  /** Who takes them, for messages. */
  name: string;
  takes(mimeType: string): boolean;
  /** Whether it takes this type inside a tool's result. If not, the file follows in a message of the user. */
  takesInResult(mimeType: string): boolean;
  /** One image, and one PDF. */
  imageBytes?: number;
  pdfBytes?: number;
  /** In one request. */
  totalBytes?: number;
  images?: number;
  pdfs?: number;
}

/** Stands for the type of an image that is given by its address. */
const ANY_IMAGE = "image/*";

/**
 * A tool's file that the recipient cannot take becomes a note, since the model may do without it or ask for another.
 * One that the user attached is the point of the question, so it is an error, after which another provider is asked.
 * `toolFileRefusal` is a reason to take none of the tools' files.
 */
export function fitFiles(messages: readonly Message[], rules: FileRules, toolFileRefusal?: string): Message[] {
  const room = new Room(rules);
  const withAttached = messages.map((message, position) =>
    !isAttaching(messages, position)
      ? message
      : changeFiles(message, (file) => {
          const problem = room.take(file);
          if (problem) {
            throw new VendorError(`${nameOf(file)} cannot be sent: ${problem}.`, "refused");
          }
          return file;
        }),
  );
  // The latest results come first, so that it is the earliest which give way.
  const fitted = withAttached.toReversed().map((message, fromEnd) => {
    if (isAttaching(messages, messages.length - 1 - fromEnd)) {
      return message;
    }
    const mayHaveFiles = message.role === "tool" || message.role === "user";
    return changeFiles(message, (file) => {
      const problem = mayHaveFiles ? (toolFileRefusal ?? room.take(file)) : `a ${message.role} message takes no files`;
      return problem ? noteOf(nameOf(file), problem) : file;
    });
  });
  return moveOutOfResults(fitted.reverse(), rules);
}

/** Whether any tool's file is among the messages. */
export function hasToolFiles(messages: readonly Message[]): boolean {
  return messages.some((message, position) => !isAttaching(messages, position) && partsIn(message).some(isFile));
}

/** Whether a request may have failed for its files. Servers whose model cannot see answer 400, 404 or 500. */
export function mayBeAboutFiles({ reason, message }: VendorError): boolean {
  // The message begins with the model's name, which may have one of these words.
  const namesFiles = /image|vision|multi.?modal|audio|pdf/i.test(message.slice(message.indexOf(" ")));
  return reason === "bad_request" || (namesFiles && (reason === "refused" || reason === "unavailable"));
}

/** A user's message straight after tools' results only carries their files. */
function isAttaching(messages: readonly Message[], position: number): boolean {
  return messages[position]?.role === "user" && messages[position - 1]?.role !== "tool";
}

function changeFiles(message: Message, change: (file: FilePart) => Part): Message {
  if (!Array.isArray(message.content) || !message.content.some(isFile)) {
    return message;
  }
  const typed = message.content.map((part) => (isFile(part) ? withTrueType(part) : part));
  return withParts(
    message,
    typed.map((part) => (isFile(part) ? change(part) : part)),
  );
}

/** A tool's result that has no file is plain text, which every provider takes. */
export function withParts(message: Message, parts: Part[]): Message {
  if (message.role === "user" || parts.some(isFile)) {
    return { ...message, content: parts };
  }
  return { ...message, content: parts.map((part) => (isFile(part) ? "" : part.text)).join("\n") };
}

/** Vendors want nothing between the results of one turn, so one message after the last carries the files of all. */
function moveOutOfResults(messages: Message[], rules: FileRules): Message[] {
  const moved: Message[] = [];
  let carried: Part[] = [];
  for (const [position, message] of messages.entries()) {
    if (message.role !== "tool") {
      moved.push(message);
      continue;
    }
    const parts = partsIn(message).map((part) => {
      if (!isFile(part) || rules.takesInResult(typeIn(part))) {
        return part;
      }
      const number = carried.length / 2 + 1;
      carried.push(textPart(`File ${number} from the tools, ${nameOf(part)}:`), part);
      return textPart(`[File ${number} follows in the next message.]`);
    });
    moved.push(withParts(message, parts));
    if (carried.length > 0 && messages[position + 1]?.role !== "tool") {
      moved.push({ role: "user", content: carried });
      carried = [];
    }
  }
  return moved;
}

/** What is left of a recipient's limits. */
class Room {
  readonly #rules: FileRules;
  readonly #counts = { images: 0, pdfs: 0 };
  #bytes = 0;

  constructor(rules: FileRules) {
    this.#rules = rules;
  }

  /** Counts the file, or says why it does not fit. */
  take(file: FilePart): string | undefined {
    const { name, takes, imageBytes, pdfBytes, totalBytes } = this.#rules;
    const mimeType = typeIn(file);
    const size = inlineFileIn(file)?.size ?? 0;
    if (mimeType !== ANY_IMAGE && !takes(mimeType)) {
      return `${name} does not take this type`;
    }
    const kind = kindOf(mimeType);
    const maxBytes = kind && { images: imageBytes, pdfs: pdfBytes }[kind];
    if (maxBytes !== undefined && size > maxBytes) {
      return `${name} takes up to ${formatBytes(maxBytes)} of this type`;
    }
    if (totalBytes !== undefined && this.#bytes + size > totalBytes) {
      return `${name} takes ${formatBytes(totalBytes)} of files in all`;
    }
    if (kind && this.#counts[kind] === this.#rules[kind]) {
      return `${name} takes ${this.#rules[kind]} such files in all`;
    }
    this.#bytes += size;
    if (kind) {
      this.#counts[kind]++;
    }
    return undefined;
  }
}

function kindOf(mimeType: string): "images" | "pdfs" | undefined {
  if (mimeType === PDF) {
    return "pdfs";
  }
  return mimeType.startsWith("image/") ? "images" : undefined;
}

function typeIn(file: FilePart): string {
  return inlineFileIn(file)?.mimeType ?? ANY_IMAGE;
}

function nameOf(file: FilePart): string {
  return `${file._mesh_name ?? "A file"} (${typeIn(file).slice(0, 100)})`;
}
