import type { Socket } from "node:net";
import { MuxConnection } from "../../../net/mux/connection.js";
import { CONTROL, MESSAGE, ProtocolViolation, readCount } from "../../../net/mux/frames.js";
import { ShortLivedMap } from "../../../system/short-lived-map.js";
import { Notifier, pollUntil } from "../../../system/waiting.js";
import type { Identify } from "../identify.js";
import type { McpParts } from "../mcp/parts.js";
import { IncomingCall } from "./incoming-call.js";
import { readCall } from "./read-call.js";

export interface MuxParts extends McpParts {
  identify: Identify;
}

const IDLE_SECONDS = 75;
/** A caller that leaves this much unread is not read from either, until it has caught up. */
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;
/** How long a caller is given to take a goodbye in. Cutting the connection sooner might keep it from reading that. */
const GOODBYE_MS = 100;

/** The provider's end of a multiplexed connection. */
export class ProviderConnection extends MuxConnection {
  readonly #parts: MuxParts;
  /** The calls whose answers have yet to be written. */
  readonly #calls = new ShortLivedMap<number, IncomingCall>();
  readonly #closed = new Notifier();
  #saidGoodbye = false;

  constructor(socket: Socket, parts: MuxParts) {
    super(socket);
    this.#parts = parts;
    socket.on("drain", () => socket.resume());
    socket.on("data", () => {
      if (socket.writableLength > MAX_UNREAD_BYTES) {
        socket.pause();
      }
    });
  }

  release(id: number): void {
    this.#calls.delete(id);
  }

  async close(timeoutMs: number): Promise<void> {
    const { socket, writer } = this;
    const isDone = (): boolean => this.#calls.size === 0 && writer.isIdle && socket.writableLength === 0;
    await pollUntil(() => socket.destroyed || isDone(), timeoutMs);
    if (!socket.destroyed && !this.#saidGoodbye) {
      this.#saidGoodbye = true;
      writer.write(CONTROL.goodbye, 0, JSON.stringify(this.#calls.keys()));
      writer.flush();
      socket.end();
      await this.#closed.wait(GOODBYE_MS);
    }
    socket.destroy();
  }

  protected limitFor(): number | undefined {
    return this.#saidGoodbye ? undefined : this.#parts.config.maxBodyBytes;
  }

  protected onFrame(type: string, id: number, payload: string): void {
    switch (type) {
      case MESSAGE.call:
        this.#onCall(id, payload);
        break;
      case CONTROL.credit:
        this.#calls.get(id)?.onCredit(readCount(payload));
        break;
      case CONTROL.cancel:
        this.#calls.get(id)?.onCallerLeft();
        break;
      default:
        throw new ProtocolViolation("a frame of an unknown type");
    }
  }

  protected onTooLarge(id: number): void {
    this.writer.write(CONTROL.useHttp, id);
  }

  protected onTick(silentSeconds: number): void {
    if (silentSeconds >= IDLE_SECONDS && this.#calls.size === 0) {
      void this.close(0);
    }
  }

  protected onClose(reason: Error): void {
    if (reason instanceof ProtocolViolation) {
      this.#parts.log.debug(`Closed a connection, because ${reason.message}`);
    }
    for (const call of this.#calls.values()) {
      call.onCallerLeft();
    }
    this.#closed.notify();
  }

  /** Whatever is in doubt is handed back to HTTP, so that each error has one wording and one status. */
  #onCall(id: number, text: string): void {
    if (this.#calls.get(id)) {
      throw new ProtocolViolation("a call with the id of another");
    }
    const request = readCall(text, this.#parts.catalog);
    if (!request) {
      this.writer.write(CONTROL.useHttp, id);
      return;
    }
    const call = new IncomingCall(this, id, this.#parts);
    this.#calls.set(id, call);
    const client = this.#parts.identify(this.socket, request.headers);
    if (client instanceof Promise) {
      client.then((known) => call.serve(request, known)).catch((error) => this.socket.destroy(error));
    } else {
      call.serve(request, client);
    }
  }
}
