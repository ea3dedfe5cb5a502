import type { Writable } from "node:stream";
import {
  CONTROL,
  encodeFrame,
  FRAGMENT_BYTES,
  type FrameType,
  MAX_IN_PARTS,
  MAX_PAYLOAD,
  type MessageType,
} from "./frames.js";
import { SendWindow } from "./send-window.js";

/** A batch is written before the tick is over once it has this many frames, so that both sides work at the same time. */
const BATCH_FRAMES = 16;

interface Waiting {
  type: MessageType;
  /** What has not been written yet. The text becomes bytes when its turn comes. */
  rest: string | Buffer;
  onWritten: (() => void) | undefined;
}

/** Writes frames in batches. Large messages go out in fragments and take turns, so that small ones can pass them. */
export class FrameWriter {
  readonly #socket: Writable;
  /** By call, in order. Only a call with a large message has an entry. */
  readonly #waiting = new Map<number, Waiting[]>();
  readonly #window = new SendWindow();
  #batch = "";
  #frames = 0;
  #isFlushDue = false;
  #turn = 0;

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
    this.#window.onArrived(length);
    this.#flushSoon();
  }

  readonly flush = (): void => {
    if (this.#waiting.size > 0) {
      this.#socket.cork();
      while (this.#waiting.size > 0 && this.#window.isOpen) {
        this.#takeTurn();
      }
      this.#socket.uncork();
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

  #writeBatch(fragment?: Buffer): void {
    if (this.#frames > 0 && this.#socket.writable) {
      this.#socket.write(this.#batch);
      if (fragment) {
        this.#socket.write(fragment);
      }
    }
    this.#batch = "";
    this.#frames = 0;
  }

  /** Writes a fragment for one of the calls that have waited longest. */
  #takeTurn(): void {
    let skipped = this.#turn++ % Math.min(this.#waiting.size, MAX_IN_PARTS);
    for (const [id, queue] of this.#waiting) {
      if (skipped-- === 0) {
        this.#writeNext(id, queue);
        return;
      }
    }
  }

  #writeNext(id: number, queue: Waiting[]): void {
    const message = queue[0] as Waiting;
    const rest = typeof message.rest === "string" ? Buffer.from(message.rest) : message.rest;
    const fragment = rest.subarray(0, FRAGMENT_BYTES);
    message.rest = rest.subarray(fragment.length);
    this.#window.onSent(fragment.length);
    this.#batch += encodeFrame(CONTROL.fragment, id, String(fragment.length));
    this.#frames++;
    this.#writeBatch(fragment);
    if (message.rest.length > 0) {
      return;
    }
    queue.shift();
    if (queue.length === 0) {
      this.#waiting.delete(id);
    }
    this.write(message.type, id);
    message.onWritten?.();
  }
}
