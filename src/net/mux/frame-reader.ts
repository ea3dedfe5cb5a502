import { CONTROL, FRAGMENT_BYTES, MAX_BYTES_PER_UNIT, MAX_PAYLOAD, ProtocolViolation, readCount } from "./frames.js";

export interface FrameListener {
  onFrame(type: string, id: number, payload: string): void;
  /** A fragment, or as much of it as has arrived. */
  onBytes(id: number, bytes: Buffer): void;
}

const NEWLINE = 0x0a;
const FRAGMENT = CONTROL.fragment.charCodeAt(0);
const MAX_LINE_BYTES = MAX_PAYLOAD * MAX_BYTES_PER_UNIT + 32;

/** Cuts a stream of bytes into frames. It throws if the bytes are not made of frames. */
export class FrameReader {
  readonly #listener: FrameListener;
  /** The start of a line whose end has not come. */
  #partial: Buffer[] = [];
  #partialBytes = 0;
  #fragmentId = 0;
  #fragmentLeft = 0;

  constructor(listener: FrameListener) {
    this.#listener = listener;
  }

  write(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      at = this.#fragmentLeft > 0 ? this.#readFragment(chunk, at) : this.#readLines(chunk, at);
    }
  }

  #readFragment(chunk: Buffer, start: number): number {
    const bytes = chunk.subarray(start, start + this.#fragmentLeft);
    this.#fragmentLeft -= bytes.length;
    this.#listener.onBytes(this.#fragmentId, bytes);
    return start + bytes.length;
  }

  /** Decodes as many lines at once as it can, and gives the position after them. */
  #readLines(chunk: Buffer, start: number): number {
    const isOneLine = this.#partialBytes > 0 || chunk[start] === FRAGMENT;
    const end = isOneLine ? chunk.indexOf(NEWLINE, start) : lastLineEnd(chunk, start);
    if (end < start) {
      this.#keep(chunk.subarray(start));
      return chunk.length;
    }
    if (this.#partialBytes > 0) {
      this.#keep(chunk.subarray(start, end));
      const line = Buffer.concat(this.#partial).toString();
      this.#partial = [];
      this.#partialBytes = 0;
      this.#readLine(line);
    } else {
      for (const line of chunk.toString("utf8", start, end).split("\n")) {
        this.#readLine(line);
      }
    }
    return end + 1;
  }

  #keep(bytes: Buffer): void {
    this.#partial.push(bytes);
    this.#partialBytes += bytes.length;
    if (this.#partialBytes > MAX_LINE_BYTES) {
      throw new ProtocolViolation("a frame that is too long");
    }
  }

  #readLine(line: string): void {
    const space = line.indexOf(" ");
    if (space < 2) {
      throw new ProtocolViolation("a frame without an id");
    }
    const type = line.charAt(0);
    const id = readCount(line.slice(1, space));
    const payload = line.slice(space + 1);
    if (type !== CONTROL.fragment) {
      this.#listener.onFrame(type, id, payload);
      return;
    }
    this.#fragmentId = id;
    this.#fragmentLeft = readCount(payload);
    if (this.#fragmentLeft > FRAGMENT_BYTES) {
      throw new ProtocolViolation("a fragment that is too long");
    }
  }
}

const BEFORE_FRAGMENT = Buffer.from([NEWLINE, FRAGMENT]);

/** The end of the last whole line that comes before any fragment. It is below `start` if there is none. */
function lastLineEnd(chunk: Buffer, start: number): number {
  const beforeFragment = chunk.indexOf(BEFORE_FRAGMENT, start);
  return beforeFragment === -1 ? chunk.lastIndexOf(NEWLINE) : beforeFragment;
}
