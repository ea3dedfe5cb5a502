import type { Socket } from "node:net";
import { tryParseJson } from "../../protocol/json.js";
import { ShortLivedMap } from "../../system/short-lived-map.js";
import { CallFailure, type CallTransport } from "../pending-call.js";
import { type Carrier, MuxConnection } from "./connection.js";
import { CONTROL, MESSAGE, ProtocolViolation } from "./frames.js";
import type { OutgoingCall } from "./outgoing-call.js";

/** A ping that has had no answer for this long makes the connection suspect. */
const PING_SECONDS = 2;
/** Shorter than the provider's, so that the caller is the one to close. */
const IDLE_SECONDS = 30;

/** The caller's end of a multiplexed connection. */
export class CallerConnection extends MuxConnection implements Carrier {
  readonly #http: CallTransport;
  readonly #calls = new ShortLivedMap<number, OutgoingCall>();
  /** It takes no new calls, and closes when its last one has ended. */
  #retired = false;
  #lastId = 0;
  /** A call has been under way since the last tick. */
  #wasUsed = false;
  #idleSeconds = 0;
  /** The value of `silentSeconds` at the latest ping. */
  #pingedAt: number | undefined;

  /** `http` takes the calls that the provider hands back. */
  constructor(socket: Socket, http: CallTransport) {
    super(socket);
    this.#http = http;
  }

  get takesCalls(): boolean {
    return !this.#retired && this.socket.writable;
  }

  /** It may be broken without our knowing, or lead to a provider that is only busy. */
  get isSuspect(): boolean {
    return this.#pingedAt !== undefined && this.silentSeconds - this.#pingedAt >= PING_SECONDS;
  }

  send(call: OutgoingCall): void {
    const id = ++this.#lastId;
    this.#calls.set(id, call);
    this.#wasUsed = true;
    call.sendOn(this, id);
  }

  release(id: number): void {
    this.#calls.delete(id);
    if (this.#retired) {
      this.retire();
    }
  }

  retire(): void {
    this.#retired = true;
    if (this.#calls.size === 0) {
      // Closing also cancels whatever the provider may still be running for us.
      this.socket.destroy();
    }
  }

  protected limitFor(id: number): number | undefined {
    return this.#calls.get(id)?.maxBytes;
  }

  protected onFrame(type: string, id: number, payload: string): void {
    const call = this.#calls.get(id);
    switch (type) {
      case MESSAGE.result:
      case MESSAGE.progress:
      case MESSAGE.notification:
      case MESSAGE.error:
        call?.onMessage(type, payload);
        break;
      case CONTROL.useHttp:
        call?.moveTo(this.#http);
        break;
      case CONTROL.cancel:
        call?.fail(new CallFailure("lost", "the provider gave up waiting for its answer to be read"));
        break;
      case CONTROL.goodbye:
        this.#onGoodbye(tryParseJson(payload));
        break;
      default:
        throw new ProtocolViolation("a frame of an unknown type");
    }
  }

  protected onTooLarge(id: number): void {
    this.#calls.get(id)?.onTooLarge();
  }

  protected onTick(silentSeconds: number): void {
    this.#idleSeconds = this.#wasUsed ? 0 : this.#idleSeconds + 1;
    this.#wasUsed = this.#calls.size > 0;
    if (silentSeconds === 1) {
      this.#pingedAt = undefined;
    } else if (this.#pingedAt === undefined && this.#idleSeconds === 0) {
      this.#pingedAt = silentSeconds;
      this.writer.write(CONTROL.ping, 0);
    }
    if (this.#idleSeconds >= IDLE_SECONDS) {
      this.retire();
    }
  }

  protected onClose(reason: Error): void {
    this.#retired = true;
    for (const call of this.#calls.values()) {
      call.fail(new CallFailure(call.sent ? "lost" : "unreached", reason.message, { cause: reason }));
    }
  }

  #onGoodbye(mayHaveRun: unknown): void {
    if (!Array.isArray(mayHaveRun)) {
      throw new ProtocolViolation("a goodbye without its list");
    }
    const running = new Set(mayHaveRun);
    for (const [id, call] of this.#calls.entries()) {
      call.sent &&= running.has(id);
    }
    this.socket.destroy();
  }
}
