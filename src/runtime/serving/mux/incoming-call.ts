import type { Carrier } from "../../../net/mux/connection.js";
import { CONTROL, MESSAGE, type MessageType, PROGRESS_WINDOW } from "../../../net/mux/frames.js";
import { timeToRead } from "../../../net/unread.js";
import { MissingDependency, Refusal, statusOf } from "../../../protocol/call-errors.js";
import { stackOf } from "../../../protocol/errors.js";
import { writeJson } from "../../../protocol/exact-json.js";
import { describeFailure, FAILURE_KEY, failureResult } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import { CHUNKS_ONLY_KEY } from "../../../protocol/results.js";
import { Notifier } from "../../../system/waiting.js";
import type { Call } from "../../call.js";
import { withMetaContext } from "../../observing/propagation.js";
import type { Channel, Client } from "../../request.js";
import type { Identified } from "../identify.js";
import type { McpParts } from "../mcp/parts.js";
import { openToolCall } from "../mcp/tool-result.js";
import type { Notify } from "../remote-clients.js";
import type { CallRequest } from "./read-call.js";

/** One call that has come over a multiplexed connection, until its answer has been written. */
export class IncomingCall {
  readonly #carrier: Carrier;
  readonly #id: number;
  readonly #parts: McpParts;
  #call: Call | undefined;
  #isOver = false;
  /** How much more progress the caller has room for. */
  #credit = PROGRESS_WINDOW;
  /** The messages that wait for credit, and the answer if it has come after them. */
  #held: { type: MessageType; text: string }[] | undefined;
  #credited: Notifier | undefined;
  /** Set while the answer waits for a caller that has fallen behind. */
  #unreadTimer: NodeJS.Timeout | undefined;

  constructor(carrier: Carrier, id: number, parts: McpParts) {
    this.#carrier = carrier;
    this.#id = id;
    this.#parts = parts;
  }

  serve({ offering, args, meta }: CallRequest, client: Identified): void {
    if (this.#isOver) {
      return;
    }
    if ("refusal" in client) {
      this.#carrier.writer.write(CONTROL.useHttp, this.#id);
      this.#end();
      return;
    }
    const { inbound } = this.#parts;
    const channel = this.#channelFor(client, meta);
    const params = { _meta: meta };
    const call = openToolCall(inbound, offering, { client: withMetaContext(client, meta), args, channel, params });
    this.#call = call;
    try {
      inbound.serve(offering, call).then(
        (result) => this.#answer(MESSAGE.result, result, call),
        (error) => this.#answerFailure(error, call),
      );
    } catch (refusal) {
      this.#answerFailure(refusal, call);
    }
  }

  onCredit(length: number): void {
    this.#credit = Math.min(PROGRESS_WINDOW, this.#credit + length);
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const { type, text } of held) {
      this.#send(type, text);
    }
    if (!this.#isCongested) {
      this.#credited?.notify();
    }
  }

  onCallerLeft(): void {
    this.#end();
    this.#call?.callerLeft();
  }

  get #isCongested(): boolean {
    return !this.#isOver && this.#credit <= 0;
  }

  #channelFor(client: Client, meta: JsonObject | undefined): Channel | undefined {
    if (!meta) {
      return undefined;
    }
    const notify: Notify = (notification) => this.#report(MESSAGE.notification, notification);
    const channel: Channel = {
      congested: () => this.#isCongested,
      endClient: this.#parts.inbound.remoteClients.endClientOf(client, meta, notify),
    };
    if (meta.progressToken !== undefined) {
      channel.chunksOnly = meta[CHUNKS_ONLY_KEY] === true;
      channel.progress = (update) => this.#report(MESSAGE.progress, update);
    }
    return channel;
  }

  /** Resolves when the caller can take more, or has gone. */
  async #report(type: MessageType, message: object): Promise<void> {
    this.#send(type, writeJson(message));
    if (this.#isCongested) {
      this.#credited ??= new Notifier();
      await this.#credited.wait();
    }
  }

  #answerFailure(error: unknown, call: Call): void {
    // As over HTTP, a missing dependency is a result and any other refusal is a status.
    if (error instanceof Refusal && !(error instanceof MissingDependency) && !call.handlerStarted) {
      const data = { [FAILURE_KEY]: describeFailure(error, call.origin) };
      this.#answer(MESSAGE.error, { status: statusOf(error), error: { message: error.message, data } }, call);
    } else {
      this.#answer(MESSAGE.result, failureResult(error, call.origin), call);
    }
  }

  #answer(type: MessageType, answer: unknown, call: Call): void {
    const { config, log, inbound } = this.#parts;
    try {
      this.#send(type, writeJson(answer));
    } catch (error) {
      log.error(`A request failed: ${stackOf(error)}`);
      const message = `${config.name} failed; its log has the cause.`;
      this.#send(MESSAGE.error, JSON.stringify({ status: 500, error: { message } }));
    }
    if (!this.#isOver) {
      // An answer that its caller has yet to read takes up memory, so it takes up a slot too.
      inbound.admission.acquire(call);
      this.#unreadTimer = setTimeout(() => this.#giveUp(), timeToRead(call.deadline)).unref();
    }
  }

  #send(type: MessageType, text: string): void {
    const { writer } = this.#carrier;
    if (this.#isOver) {
      return;
    }
    const needsCredit = type === MESSAGE.progress || type === MESSAGE.notification;
    if (this.#held || (needsCredit && this.#credit <= 0)) {
      this.#held ??= [];
      this.#held.push({ type, text });
    } else if (needsCredit) {
      this.#credit -= text.length;
      writer.send(type, this.#id, text);
    } else if (writer.send(type, this.#id, text, () => this.#end())) {
      this.#end();
    }
  }

  #giveUp(): void {
    this.#carrier.cancel(this.#id);
    this.#end();
  }

  #end(): void {
    if (this.#isOver) {
      return;
    }
    this.#isOver = true;
    this.#held = undefined;
    this.#carrier.release(this.#id);
    this.#credited?.notify();
    if (this.#unreadTimer && this.#call) {
      clearTimeout(this.#unreadTimer);
      this.#parts.inbound.admission.release(this.#call);
    }
  }
}
