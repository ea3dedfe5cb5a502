import type { Socket } from "node:net";
import { StringDecoder } from "node:string_decoder";
import { FrameWriter } from "./frame-writer.js";
import { CONTROL, FrameReader, MAX_IN_PARTS, MESSAGE, ProtocolViolation } from "./frames.js";

const MESSAGE_TYPES = new Set<string>(Object.values(MESSAGE));
const MAX_BYTES_PER_UNIT = 3;
const TICK_MS = 1000;

/** What both ends of a multiplexed connection do: frames in and out, whole messages of fragments, and pings. */
export abstract class MuxConnection {
  readonly writer: FrameWriter;
  protected readonly socket: Socket;
  /** The seconds since anything arrived. A process that is blocked does not count them, and so blames nobody. */
  protected silentSeconds = 0;
  /** What has arrived of large messages, by call. It is null for one that is over its limit. */
  readonly #inParts = new Map<number, string | null>();

  constructor(socket: Socket) {
    this.socket = socket;
    this.writer = new FrameWriter(socket);
    const reader = new FrameReader((type, id, payload) => this.#onFrame(type, id, payload));
    const decoder = new StringDecoder("utf8");
    const ticker = setInterval(() => this.onTick(++this.silentSeconds), TICK_MS).unref();
    let failure: Error | undefined;

    socket.setNoDelay(true).setTimeout(0);
    socket.on("data", (chunk: Buffer) => {
      this.silentSeconds = 0;
      try {
        reader.write(decoder.write(chunk));
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    socket.on("error", (error) => {
      failure = error;
    });
    socket.on("end", () => socket.destroy());
    socket.on("close", () => {
      clearInterval(ticker);
      this.onClose(failure ?? new Error("other side closed"));
    });
  }

  /** Gives a call up, and tells the other side. */
  cancel(id: number): void {
    this.#forget(id);
    this.writer.write(CONTROL.cancel, id);
  }

  /** The most bytes that a message of this call may have, or undefined if none is wanted. */
  protected abstract limitFor(id: number): number | undefined;
  /** A whole message, or a frame that this class has no use for itself. Throwing ends the connection. */
  protected abstract onFrame(type: string, id: number, payload: string): void;
  protected abstract onTooLarge(id: number): void;
  protected abstract onTick(silentSeconds: number): void;
  protected abstract onClose(reason: Error): void;

  #onFrame(type: string, id: number, payload: string): void {
    if (MESSAGE_TYPES.has(type)) {
      this.#onLastPart(type, id, payload);
    } else if (type === CONTROL.fragment) {
      this.#onFragment(id, payload);
    } else if (type === CONTROL.received) {
      this.writer.onReceived(readCount(payload));
    } else if (type === CONTROL.ping) {
      this.writer.write(CONTROL.pong, id);
    } else if (type !== CONTROL.pong) {
      if (type === CONTROL.cancel) {
        this.#forget(id);
      }
      this.onFrame(type, id, payload);
    }
  }

  #onFragment(id: number, fragment: string): void {
    this.writer.write(CONTROL.received, 0, String(fragment.length));
    const limit = this.limitFor(id);
    const earlier = this.#inParts.get(id);
    if (limit === undefined || earlier === null) {
      return;
    }
    const text = (earlier ?? "") + fragment;
    this.#inParts.set(id, text.length > limit ? null : text);
    if (this.#inParts.size > MAX_IN_PARTS) {
      throw new ProtocolViolation("too many messages in parts");
    }
    if (text.length > limit) {
      this.onTooLarge(id);
    }
  }

  #onLastPart(type: string, id: number, payload: string): void {
    let earlier: string | null | undefined;
    if (this.#inParts.size > 0) {
      earlier = this.#inParts.get(id);
      this.#inParts.delete(id);
    }
    const limit = this.limitFor(id);
    if (limit === undefined || earlier === null) {
      return;
    }
    const text = earlier ? earlier + payload : payload;
    // Counting bytes takes a pass over the text, so it is left out where they cannot be too many.
    if (text.length * MAX_BYTES_PER_UNIT > limit && Buffer.byteLength(text) > limit) {
      this.onTooLarge(id);
    } else {
      this.onFrame(type, id, text);
    }
  }

  #forget(id: number): void {
    this.#inParts.delete(id);
    this.writer.drop(id);
  }
}

export function readCount(payload: string): number {
  const count = Number(payload);
  if (!Number.isSafeInteger(count) || count < 0) {
    throw new ProtocolViolation("a count that is no number");
  }
  return count;
}
