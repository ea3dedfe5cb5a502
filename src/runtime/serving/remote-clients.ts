import { randomUUID } from "node:crypto";
import {
  type EndClient,
  isWanted,
  QUESTION,
  QUESTION_WITHDRAWN,
  type Question,
  readClientDescription,
} from "../../protocol/end-client.js";
import { RpcError } from "../../protocol/failures.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { type Notification, readRpcError } from "../../protocol/json-rpc.js";
import type { Client } from "../request.js";

/** Sends a notification ahead of a call's result. It resolves when the caller can take more. */
export type Notify = (notification: Notification) => Promise<void>;

/**
 * The end clients that are behind calling agents. A question goes to the agent as a notification of its call. The
 * answer comes in a request of its own, and is believed because nobody else has seen the question's id.
 */
export class RemoteClients {
  /** An entry lasts no longer than its call, and the caller limits how many a call has. */
  readonly #open = new Map<unknown, (response: JsonObject) => void>();

  /** Undefined unless the request's `_meta` describes one. */
  endClientOf({ origin }: Pick<Client, "origin">, meta: unknown, notify: Notify): EndClient | undefined {
    const description = origin === "outside" ? undefined : readClientDescription(meta);
    return (
      description && {
        description,
        ask: (question, signal) => this.#ask(question, signal, notify),
        notify: async (notification) => {
          if (isWanted(notification, description.logLevel)) {
            // Data that has no JSON form must not fail the handler.
            await notify(notification).catch(() => {});
          }
        },
      }
    );
  }

  /** Returns whether the message was the answer to an open question. */
  deliver(message: unknown): boolean {
    if (!isObject(message) || "method" in message) {
      return false;
    }
    const settle = this.#open.get(message.id);
    settle?.(message);
    return settle !== undefined;
  }

  async #ask(question: Question, signal: AbortSignal, notify: Notify): Promise<JsonObject> {
    signal.throwIfAborted();
    const id = randomUUID();
    const asked = new AbortController();
    try {
      const { result, error } = await new Promise<JsonObject>((resolve, reject) => {
        const withdraw = (): void => {
          notify({ method: QUESTION_WITHDRAWN, params: { id } }).catch(() => {});
          reject(signal.reason);
        };
        signal.addEventListener("abort", withdraw, { signal: asked.signal });
        this.#open.set(id, resolve);
        notify({ method: QUESTION, params: { ...question, id } }).catch(reject);
      });
      if (!isObject(result)) {
        throw new RpcError(readRpcError(error));
      }
      return result;
    } finally {
      asked.abort();
      this.#open.delete(id);
    }
  }
}
