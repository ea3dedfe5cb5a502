import type { Writable } from "node:stream";
import {
  CONTROL,
  encodeFrame,
  FRAGMENT_WINDOW,
  type FrameType,
  MAX_IN_PARTS,
  MAX_PAYLOAD,
  type MessageType,
} from "./frames.js";

/** A batch is written before the tick is over once it has this many frames, so that both sides work at the same time. */
const BATCH_FRAMES = 8;

interface Waiting {
  type: MessageType;
  /** What has not been written yet. */
  rest: string;
  onWritten: (() => void) | undefined;
}

/** Writes frames in batches. Large messages go out in fragments and take turns, so that small ones can pass them. */
export class FrameWriter {
  readonly #socket: Writable;
  /** By call, in order. Only a call with a large message has an entry. */
  readonly #waiting = new Map<number, Waiting[]>();
  #batch = "";
  #frames = 0;
  #isFlushDue = false;
  #unreceived = 0;

  constructor(socket: Writable) {
    this.#socket = socket;
  }

  get isIdle(): boolean {
    return this.#waiting.size === 0 && this.#frames === 0;
  }

  /** False if the message has to wait. Then `onWritten` is called when all of it is out, unless it is dropped first. */
  send(type: MessageType, id: number, text: string, onWritten?: () => void): boolean {
    const queue = this.#waiting.size === 0 ? undefined : this.#waiting.get(id);
    if (!queue && text.length <= MAX_PAYLOAD) {
      this.write(type, id, text);
      return true;
    }
    this.#waiting.set(id, [...(queue ?? []), { type, rest: text, onWritten }]);
    this.#flushSoon();
    return false;
  }

  /** Writes one frame, ahead of whatever is waiting. */
  write(type: FrameType, id: number, payload = ""): void {
    this.#batch += encodeFrame(type, id, payload);
    if (++this.#frames >= BATCH_FRAMES || this.#batch.length >= MAX_PAYLOAD) {
      this.#writeBatch();
    } else {
      this.#flushSoon();
    }
  }

  /** Forgets what a call has waiting. */
  drop(id: number): void {
    if (this.#waiting.delete(id)) {
      this.#flushSoon();
    }
  }

  onReceived(length: number): void {
    this.#unreceived = Math.max(0, this.#unreceived - length);
    this.#flushSoon();
  }

  readonly flush = (): void => {
    while (this.#waiting.size > 0 && this.#unreceived < FRAGMENT_WINDOW) {
      this.#takeTurns();
    }
    this.#isFlushDue = false;
    this.#writeBatch();
  };

  #flushSoon(): void {
    if (!this.#isFlushDue) {
      this.#isFlushDue = true;
      process.nextTick(this.flush);
    }
  }

  #writeBatch(): void {
    if (this.#frames > 0 && this.#socket.writable) {
      this.#socket.write(this.#batch);
    }
    this.#batch = "";
    this.#frames = 0;
  }

  /** Writes one frame for each of the calls that have waited longest. */
  #takeTurns(): void {
    let turns = 0;
    for (const [id, queue] of this.#waiting) {
      if (turns++ === MAX_IN_PARTS) {
        return;
      }
      this.#writeNext(id, queue);
    }
  }

  #writeNext(id: number, queue: Waiting[]): void {
    const message = queue[0] as Waiting;
    const { type, rest, onWritten } = message;
    if (rest.length > MAX_PAYLOAD) {
      const fragment = rest.slice(0, splitsPair(rest, MAX_PAYLOAD) ? MAX_PAYLOAD - 1 : MAX_PAYLOAD);
      message.rest = rest.slice(fragment.length);
      this.#unreceived += fragment.length;
      this.write(CONTROL.fragment, id, fragment);
      return;
    }
    queue.shift();
    if (queue.length === 0) {
      this.#waiting.delete(id);
    }
    this.write(type, id, rest);
    onWritten?.();
  }
}

/** Half of a surrogate pair has no form in UTF-8. */
function splitsPair(text: string, position: number): boolean {
  return (text.codePointAt(position - 1) ?? 0) > 0xffff;
}
