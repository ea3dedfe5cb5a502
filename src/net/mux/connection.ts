import { isAscii } from "node:buffer";
import type { Socket } from "node:net";
import { FrameReader } from "./frame-reader.js";
import { FrameWriter } from "./frame-writer.js";
import {
  CONTROL,
  FRAGMENT_BYTES,
  MAX_BYTES_PER_UNIT,
  MAX_IN_PARTS,
  MESSAGE,
  ProtocolViolation,
  readCount,
} from "./frames.js";

const MESSAGE_TYPES = new Set<string>(Object.values(MESSAGE));
/** Each piece of a message costs memory beyond its bytes. A slow network brings pieces of about 1 kB. */
const MAX_PIECES = 1_000_000;
const TICK_MS = 1000;

/** What a call needs of the connection that it is under way on. */
export interface Carrier extends Pick<MuxConnection, "writer" | "cancel"> {
  release(id: number): void;
}

/** What both ends of a multiplexed connection do: frames in and out, whole messages of fragments, and pings. */
export abstract class MuxConnection {
  readonly writer: FrameWriter;
  protected readonly socket: Socket;
  /** The seconds since anything arrived. A process that is blocked does not count them, and so blames nobody. */
  protected silentSeconds = 0;
  /** What has arrived of large messages, by call. Of one that is over its limit, only the size is kept. */
  readonly #inParts = new Map<number, { chunks: Buffer[]; size: number }>();
  #unacknowledged = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    this.writer = new FrameWriter(socket);
    const reader = new FrameReader({
      onFrame: (type, id, payload) => this.#onFrame(type, id, payload),
      onBytes: (id, bytes) => this.#onBytes(id, bytes),
    });
    const ticker = setInterval(() => this.onTick(++this.silentSeconds), TICK_MS).unref();
    let failure: Error | undefined;

    socket.setNoDelay(true).setTimeout(0);
    socket.on("data", (chunk: Buffer) => {
      this.silentSeconds = 0;
      try {
        reader.write(chunk);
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
      this.#onMessage(type, id, payload);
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

  #onBytes(id: number, bytes: Buffer): void {
    this.#unacknowledged += bytes.length;
    if (this.#unacknowledged >= FRAGMENT_BYTES) {
      this.writer.write(CONTROL.received, 0, String(this.#unacknowledged));
      this.#unacknowledged = 0;
    }
    const limit = this.limitFor(id);
    const parts = this.#inParts.get(id) ?? { chunks: [], size: 0 };
    if (limit === undefined || parts.size > limit) {
      return;
    }
    // A small piece of a large buffer would keep all of that in memory.
    parts.chunks.push(2 * bytes.length < bytes.buffer.byteLength ? Buffer.from(bytes) : bytes);
    parts.size += bytes.length;
    this.#inParts.set(id, parts);
    if (this.#inParts.size > MAX_IN_PARTS || parts.chunks.length > MAX_PIECES) {
      throw new ProtocolViolation("too many parts");
    }
    if (parts.size > limit) {
      parts.chunks = [];
      this.onTooLarge(id);
    }
  }

  #onMessage(type: string, id: number, payload: string): void {
    const parts = this.#inParts.size > 0 ? this.#inParts.get(id) : undefined;
    const limit = this.limitFor(id);
    if (parts) {
      this.#inParts.delete(id);
    }
    if (limit === undefined || (parts && parts.size > limit)) {
      return;
    }
    // Counting bytes takes a pass over the text, so it is left out where they cannot be too many.
    if (payload.length * MAX_BYTES_PER_UNIT > limit && Buffer.byteLength(payload) > limit) {
      this.onTooLarge(id);
    } else {
      this.onFrame(type, id, parts ? decode(Buffer.concat(parts.chunks)) : payload);
    }
  }

  #forget(id: number): void {
    this.#inParts.delete(id);
    this.writer.drop(id);
  }
}

/** Most large JSON is ASCII, which needs no decoding. */
function decode(bytes: Buffer): string {
  return bytes.toString(isAscii(bytes) ? "latin1" : "utf8");
}
