const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_BRACKET = 0x5b;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
/** The level of the items in `{ "list": [ {…}, {…} ] }`. */
const ITEM_DEPTH = 3;
/** Far more than any record, and less than the longest string that V8 can make. */
const MAX_TEXT_BYTES = 256 * 1024 * 1024;

/**
 * Cuts a JSON document that may be too long for one string into texts that are not: its items, and the outline around
 * them. It only finds where an item ends and leaves all checking to `JSON.parse`, which is many times faster than a
 * streaming parser.
 */
export class JsonSplitter {
  readonly #onItem: (text: string) => void;
  readonly #outline = new BoundedText();
  #item = new BoundedText();
  #items = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(onItem: (text: string) => void) {
    this.#onItem = onItem;
  }

  /** The document so far, with each item's number in its place: `{ "list": [ 0, 1 ] }`. */
  get outline(): string {
    return this.#outline.toString();
  }

  write(chunk: Buffer): void {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (this.#escaped) {
        this.#escaped = false;
      } else if (byte === QUOTE) {
        this.#inString = !this.#inString;
      } else if (this.#inString) {
        this.#escaped = byte === BACKSLASH;
      } else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) {
        this.#depth++;
        if (this.#depth === ITEM_DEPTH) {
          // This makes a copy, so that a few bytes of outline do not keep the whole chunk in memory.
          this.#outline.add(Buffer.concat([chunk.subarray(start, at), Buffer.from(` ${this.#items++} `)]));
          start = at;
        }
      } else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) {
        if (this.#depth === ITEM_DEPTH) {
          this.#item.add(chunk.subarray(start, at + 1));
          this.#onItem(this.#item.toString());
          this.#item = new BoundedText();
          start = at + 1;
        }
        this.#depth--;
      }
    }
    const rest = chunk.subarray(start);
    if (this.#depth >= ITEM_DEPTH) {
      this.#item.add(rest);
    } else {
      this.#outline.add(Buffer.from(rest));
    }
  }
}

/** A text that grows too long becomes empty, and so is no JSON. */
class BoundedText {
  #parts: Buffer[] = [];
  #bytes = 0;

  add(part: Buffer): void {
    this.#bytes += part.length;
    if (this.#bytes > MAX_TEXT_BYTES) {
      this.#parts = [];
    } else {
      this.#parts.push(part);
    }
  }

  toString(): string {
    return Buffer.concat(this.#parts).toString();
  }
}
