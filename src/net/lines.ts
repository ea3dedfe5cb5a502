const NEWLINE = 0x0a;

/** Cuts a stream of bytes into lines of bounded length. */
export class LineReader {
  readonly #maxBytes: number;
  readonly #onLine: (line: string) => void;
  /** The start of a line whose end has yet to come. */
  #partial: Buffer[] = [];
  #partialBytes = 0;

  constructor(maxBytes: number, onLine: (line: string) => void) {
    this.#maxBytes = maxBytes;
    this.#onLine = onLine;
  }

  /** Returns false if a line is too long. Nothing can be read after that. */
  write(chunk: Buffer): boolean {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline === -1 ? chunk.length : newline;
      this.#partial.push(chunk.subarray(start, end));
      this.#partialBytes += end - start;
      if (this.#partialBytes > this.#maxBytes) {
        this.#partial = [];
        return false;
      }
      if (newline !== -1) {
        this.#onLine(this.#takeLine());
      }
      start = end + 1;
    }
    return true;
  }

  #takeLine(): string {
    const parts = this.#partial;
    this.#partial = [];
    this.#partialBytes = 0;
    return String(parts.length === 1 ? parts[0] : Buffer.concat(parts));
  }
}
