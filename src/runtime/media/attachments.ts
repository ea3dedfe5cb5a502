import { callError } from "../../protocol/call-errors.js";
import { LIMITS } from "../../protocol/limits.js";

const DAY_MS = 86_400_000;

/** Counts what callers have put into an agent's store, so that they cannot fill its disk. */
export class Attachments {
  readonly #held = new Set<{ size: number; until: number }>();

  /** Counts a file until it expires, or for a day if it never does. Gives the function that takes it back. */
  reserve(size: number, ttlMs: number): () => void {
    let total = size;
    for (const file of this.#held) {
      if (file.until <= Date.now()) {
        this.#held.delete(file);
      } else {
        total += file.size;
      }
    }
    if (total > LIMITS.attachedBytes || this.#held.size >= LIMITS.attachedFiles) {
      throw callError("OVERLOADED", "The agent takes no more attached files until some have expired.");
    }
    const file = { size, until: Date.now() + (ttlMs || DAY_MS) };
    this.#held.add(file);
    return () => this.#held.delete(file);
  }
}
