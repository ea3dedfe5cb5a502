import { StringDecoder } from "node:string_decoder";

const MAX_LINE_LENGTH = 64 * 1024;

/** Cuts a byte stream into lines. An endless line is passed on in pieces. */
export class LineSplitter {
  readonly #decoder = new StringDecoder("utf8");
  #partial = "";

  constructor(
    readonly onLine: (line: string) => void,
    readonly maxLength = MAX_LINE_LENGTH,
  ) {}

  write(chunk: Buffer): void {
    const lines = (this.#partial + this.#decoder.write(chunk)).split(/\r?\n/);
    this.#partial = lines.pop() ?? "";
    for (const line of lines) {
      this.onLine(line);
    }
    if (this.#partial.length > this.maxLength) {
      this.flush();
    }
  }

  flush(): void {
    if (this.#partial) {
      this.onLine(this.#partial);
    }
    this.#partial = "";
  }
}
