import type { Writable } from "node:stream";
import { counted } from "../protocol/plural.js";

const MAX_WAITING_BYTES = 1024 * 1024;

/** Prints lines to a reader that may stall. What would pile up is left out, so that the writers never have to wait. */
export class BoundedOutput {
  readonly #stream: Writable;
  #leftOut = 0;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  /** `line` is called only if there is room. */
  print(line: () => string): void {
    if (this.#leftOut === 0 && this.#stream.writableLength < MAX_WAITING_BYTES) {
      this.#stream.write(`${line()}\n`);
      return;
    }
    if (this.#leftOut++ === 0) {
      this.#stream.once("drain", () => this.#resume());
    }
  }

  #resume(): void {
    const count = counted(this.#leftOut, "line");
    this.#leftOut = 0;
    this.#stream.write(`meshctl: left out ${count}, because this output was not read. See \`meshctl logs\`.\n`);
  }
}
