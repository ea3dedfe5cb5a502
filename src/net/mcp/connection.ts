import { isQuestion, type Question } from "../../protocol/end-client.js";
import { readExactJson } from "../../protocol/exact-json.js";
import { cannotBeAsked, RpcError } from "../../protocol/failures.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { type Notification, type RequestId, RPC_CODE, readRpcError } from "../../protocol/json-rpc.js";
import { LIMITS } from "../../protocol/limits.js";
import { ShortLivedMap } from "../../system/short-lived-map.js";
import { Notifier } from "../../system/waiting.js";
import { notificationOf, progressOf } from "../answers.js";
import { responseTo } from "../end-client-link.js";
import { CallFailure, timedOutAfter } from "../pending-call.js";
import { PendingRequest, type RequestOptions } from "./pending-request.js";
import type { Transport } from "./transport.js";

/** Large, so that a line of the server's own output is not taken for an answer. Not every server copes with strings. */
const FIRST_ID = 1_000_000_000;
const ID_IN_TEXT = /"id"\s*:\s*"?(\d{10})\b/;
const RETIRE_MS = 5000;
const MAX_QUOTED_LENGTH = 200;

/** Takes what a server sends unasked. `subject` is set only where the transport shows which request caused it. */
export interface Listener<Subject> {
  onNotification(notification: Notification, subject: Subject | undefined): void;
  onQuestion(question: Question, withdrawn: AbortSignal, subject: Subject | undefined): Promise<JsonObject>;
}

export interface ConnectionEvents {
  /** It takes no more requests, because the server has ended or has forgotten its session. */
  onEnd(): void;
  /** The server has sent something that is of no use, and that fails no request. */
  onNoise(description: string): void;
}

/**
 * JSON-RPC with one MCP server. The SDK's client would round numbers, drop fields, refuse a slightly wrong message and
 * not say which request a question belongs to, so a relay cannot use it.
 *
 * A request rejects with an RpcError if the server answers with one, and else with a CallFailure.
 */
export class Connection<Subject = never> {
  readonly transport: Transport;
  listener: Listener<Subject> = {
    onNotification() {},
    onQuestion: (question) => Promise.reject(cannotBeAsked(question)),
  };
  /** In MCP 2026-07-28 over HTTP, hanging up is how a request is cancelled. */
  cancelsByHangingUp = false;
  readonly #events: ConnectionEvents;
  /** By id, which is the progress token too. */
  readonly #pending = new ShortLivedMap<number, PendingRequest<Subject>>();
  readonly #questions = new Map<unknown, AbortController>();
  readonly #idle = new Notifier();
  #nextId = FIRST_ID;

  constructor(transport: Transport, events: ConnectionEvents) {
    this.transport = transport;
    this.#events = events;
  }

  start(): Promise<void> {
    return this.transport.start({
      onText: (text, request, isWholeBody) => this.#read(text, request, isWholeBody),
      onSessionLost: () => this.#events.onEnd(),
      onClose: (reason) => {
        this.#events.onEnd();
        for (const pending of this.#pending.values()) {
          pending.reject(new CallFailure("lost", reason));
        }
        for (const question of this.#questions.values()) {
          question.abort();
        }
      },
    });
  }

  async request(method: string, params: JsonObject = {}, options: RequestOptions<Subject> = {}): Promise<JsonObject> {
    const { cancellation, timeoutMs, onProgress } = options;
    cancellation?.throwIfAborted();
    const id = this.#nextId++;
    const sent = onProgress ? { ...params, _meta: { ...(params._meta as JsonObject), progressToken: id } } : params;
    const pending = new PendingRequest(options);
    const giveUp = (reason: Error): void => this.#giveUp(id, method, reason);
    const expire = (): void => {
      const cause = timedOutAfter(timeoutMs ?? 0);
      giveUp(new CallFailure("lost", "it does not answer", { cause }));
    };
    const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs);
    cancellation?.onAbort(giveUp);
    this.#pending.set(id, pending);
    try {
      pending.sendOver(this.transport, { jsonrpc: "2.0", id, method, params: sent });
      return await pending.result;
    } finally {
      clearTimeout(timer);
      cancellation?.offAbort(giveUp);
      this.#pending.delete(id);
      if (this.#pending.size === 0) {
        this.#idle.notify();
      }
    }
  }

  notify(method: string, params?: JsonObject): Promise<void> {
    return this.transport.send({ jsonrpc: "2.0", method, params });
  }

  /** Closes once the requests under way have their own answers, which tell each whether it may be sent again. */
  async retire(): Promise<void> {
    if (this.#pending.size > 0) {
      await this.#idle.wait(RETIRE_MS);
    }
    await this.transport.close();
  }

  #giveUp(requestId: number, method: string, reason: Error): void {
    const pending = this.#pending.get(requestId);
    pending?.reject(reason);
    if (this.cancelsByHangingUp || method === "initialize") {
      pending?.hangUp(reason);
    } else {
      // A server that cannot be told has lost the request too.
      this.notify("notifications/cancelled", { requestId, reason: reason.message }).catch(() => {});
    }
  }

  #read(text: string, request: RequestId | undefined, isWholeBody = false): void {
    const { value, excess } = readExactJson(text.charCodeAt(0) === 0xfe_ff ? text.slice(1) : text);
    const messages: unknown[] = Array.isArray(value) ? value : [value];
    if (messages.every(isObject)) {
      for (const message of messages) {
        this.#receive(message, request === undefined ? undefined : this.#pending.get(Number(request)));
      }
      return;
    }
    const problem = excess ?? `is not a JSON-RPC message: ${text.trim().slice(0, MAX_QUOTED_LENGTH)}`;
    const answered = this.#pending.get(Number(isWholeBody ? request : ID_IN_TEXT.exec(text)?.[1]));
    if (answered) {
      answered.reject(new CallFailure("rejected", `its answer ${problem}`));
    } else if (text.trim()) {
      this.#events.onNoise(`a message ${problem}`);
    }
  }

  /** `carrier` is the request in whose HTTP response the message came. */
  #receive(message: JsonObject, carrier: PendingRequest<Subject> | undefined): void {
    const notification = notificationOf(message);
    if (notification) {
      this.#onNotification(notification, carrier?.options.subject);
    } else if (typeof message.method === "string") {
      void this.#answer(message, carrier?.options.subject);
    } else {
      this.#onResponse(message, carrier);
    }
  }

  #onResponse({ id, result, error }: JsonObject, carrier: PendingRequest<Subject> | undefined): void {
    const hasError = error !== undefined && error !== null;
    // A server that could not read a request cannot name it. Without a doubt which it was, that one fails at once.
    const [only, another] = (id ?? null) === null && hasError ? this.#pending.values() : [];
    const pending = this.#pending.get(idOf(id)) ?? carrier ?? (another ? undefined : only);
    if (!pending) {
      // The answer to a request that was given up is no news.
      if (!(idOf(id) >= FIRST_ID)) {
        this.#events.onNoise(hasError ? `an error: ${readRpcError(error).message}` : "a message answers no request");
      }
    } else if (hasError) {
      pending.reject(new RpcError(readRpcError(error)));
    } else if (isObject(result)) {
      pending.resolve(result);
    } else if (result === null) {
      pending.resolve({});
    } else {
      pending.reject(new CallFailure("rejected", "its answer has no object as its result, and no error"));
    }
  }

  #onNotification(notification: Notification, subject: Subject | undefined): void {
    const { method, params = {} } = notification;
    if (method === "notifications/progress") {
      const { progressToken, ...progress } = params;
      this.#pending.get(idOf(progressToken))?.options.onProgress?.(progressOf(progress));
    } else if (method === "notifications/cancelled") {
      this.#questions.get(params.requestId)?.abort();
    } else {
      this.listener.onNotification(notification, subject);
    }
  }

  async #answer({ id, method, params }: JsonObject, subject: Subject | undefined): Promise<void> {
    const withdrawn = new AbortController();
    const response = await responseTo(id, async () => {
      if (method === "ping") {
        return {};
      }
      if (!isQuestion(method)) {
        throw new RpcError({ code: RPC_CODE.methodNotFound, message: "Method not found" });
      }
      if (this.#questions.size >= LIMITS.callsInFlight) {
        throw new Error("Too many questions are open.");
      }
      this.#questions.set(id, withdrawn);
      const question = { method, params: isObject(params) ? params : undefined };
      return this.listener.onQuestion(question, withdrawn.signal, subject).finally(() => this.#questions.delete(id));
    });
    if (!withdrawn.signal.aborted) {
      await this.transport.send(response).catch(() => {});
    }
  }
}

/** Some servers give an id back as a string. */
function idOf(sent: unknown): number {
  return typeof sent === "string" || typeof sent === "number" ? Number(sent) : Number.NaN;
}
