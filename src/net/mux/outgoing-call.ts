import { readExactJson, writeJson } from "../../protocol/exact-json.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import type { CallResult } from "../../protocol/results.js";
import { failureOfStatus, notificationOf, overLimit, progressOf, resultOf } from "../answers.js";
import { CallFailure, type CallTransport, type PendingCall, type ToolCallRequest } from "../pending-call.js";
import type { Carrier } from "./connection.js";
import { CONTROL, MESSAGE, PROGRESS_WINDOW, ProtocolViolation } from "./frames.js";

/** One call over a multiplexed connection. Until it can have run, it may still move to HTTP. */
export class OutgoingCall implements PendingCall {
  readonly result: Promise<CallResult>;
  readonly maxBytes: number;
  /** All of it has been written, so the tool may have run. */
  sent = false;
  readonly #request: ToolCallRequest;
  /** Written at once, because the caller may change its arguments while the call waits for a connection. */
  readonly #text: string;
  #resolve!: (result: CallResult | Promise<CallResult>) => void;
  #reject!: (failure: CallFailure) => void;
  #carrier: Carrier | undefined;
  #id = 0;
  #overHttp: PendingCall | undefined;
  #isOver = false;
  #paused = false;
  /** The progress that has arrived, and for which the provider has not been given new credit. */
  #uncredited = 0;

  constructor(request: ToolCallRequest) {
    const { name, headers, meta, onProgress } = request;
    const _meta = onProgress ? { ...meta, progressToken: 1 } : meta;
    this.#request = request;
    this.#text = writeJson(_meta ? [name, request.arguments, headers, _meta] : [name, request.arguments, headers]);
    this.maxBytes = request.maxBytes;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  sendOn(carrier: Carrier, id: number): void {
    this.#carrier = carrier;
    this.#id = id;
    this.sent = carrier.writer.send(MESSAGE.call, id, this.#text, () => {
      this.sent = true;
    });
  }

  moveTo(http: CallTransport): void {
    if (this.#isOver) {
      return;
    }
    this.#carrier?.cancel(this.#id);
    this.#end();
    const [, args] = readExactJson(this.#text, Number.POSITIVE_INFINITY).value as [string, JsonObject];
    this.#overHttp = http.call({ ...this.#request, arguments: args });
    this.#resolve(this.#overHttp.result);
  }

  abort(reason: Error): void {
    this.#overHttp?.abort(reason);
    this.#giveUp(new CallFailure(this.sent ? "lost" : "unreached", reason.message, { cause: reason }));
  }

  pause(): void {
    this.#paused = true;
    this.#overHttp?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#overHttp?.resume();
    this.#giveCredit();
  }

  fail(failure: CallFailure): void {
    this.#end();
    this.#reject(failure);
  }

  onTooLarge(): void {
    this.#giveUp(new CallFailure("rejected", overLimit(this.maxBytes)));
  }

  onMessage(type: string, text: string): void {
    const { value, excess } = readExactJson(text);
    if (excess) {
      this.#giveUp(new CallFailure("rejected", `the answer ${excess}`));
    } else if (!isObject(value)) {
      throw new ProtocolViolation("an answer that is no JSON object");
    } else if (type === MESSAGE.result) {
      this.#end();
      this.#resolve(resultOf(value));
    } else if (type === MESSAGE.error) {
      this.fail(failureOfStatus(Number(value.status), text));
    } else {
      this.#onNotification(type, value, text.length);
    }
  }

  #onNotification(type: string, value: JsonObject, length: number): void {
    if (this.#uncredited >= PROGRESS_WINDOW) {
      throw new ProtocolViolation("more progress than there was room for");
    }
    this.#uncredited += length;
    const notification = type === MESSAGE.notification ? notificationOf(value) : undefined;
    if (notification) {
      this.#request.onNotification?.(notification);
    } else if (type === MESSAGE.progress) {
      this.#request.onProgress?.(progressOf(value));
    }
    this.#giveCredit();
  }

  #giveCredit(): void {
    if (!this.#paused && this.#uncredited >= PROGRESS_WINDOW / 4) {
      this.#carrier?.writer.write(CONTROL.credit, this.#id, String(this.#uncredited));
      this.#uncredited = 0;
    }
  }

  #giveUp(failure: CallFailure): void {
    if (!this.#isOver) {
      this.#carrier?.cancel(this.#id);
      this.fail(failure);
    }
  }

  #end(): void {
    this.#isOver = true;
    this.#carrier?.release(this.#id);
    this.#carrier = undefined;
  }
}
