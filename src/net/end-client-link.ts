import { type EndClient, isQuestion, LOG_MESSAGE, QUESTION, QUESTION_WITHDRAWN } from "../protocol/end-client.js";
import { messageOf } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { type Notification, RPC_CODE } from "../protocol/json-rpc.js";
import { LIMITS } from "../protocol/limits.js";
import type { CallTransport } from "./pending-call.js";

/** These concern the connection that they came on, or would pass for news of the receiver's own server. */
const NOT_PASSED_ON =
  /^notifications\/(cancelled|initialized|progress|meshctl\/.*|resources\/updated|.*\/list_changed)$/;

/** Whether a server's notification during a call is for the client of that call. */
export function isForTheCaller({ method }: Notification): boolean {
  return method === LOG_MESSAGE || (method.startsWith("notifications/") && !NOT_PASSED_ON.test(method));
}

/** The JSON-RPC response to a question, whatever becomes of it. */
export async function responseTo(id: unknown, answer: () => Promise<JsonObject>): Promise<JsonObject> {
  try {
    return { jsonrpc: "2.0", id, result: await answer() };
  } catch (failure) {
    const error = failure instanceof RpcError ? failure.body : { code: RPC_CODE.internal, message: messageOf(failure) };
    return { jsonrpc: "2.0", id, error };
  }
}

/** The caller's side of one call: it takes the provider's questions to the end client, and brings the answers back. */
export class EndClientLink {
  readonly #client: EndClient;
  readonly #transport: CallTransport;
  readonly #onLost: (error: Error) => void;
  #open: Map<unknown, AbortController> | undefined;

  /** `onLost` is called if an answer cannot be delivered. The provider would wait for it in vain. */
  constructor(client: EndClient, transport: CallTransport, onLost: (error: Error) => void) {
    this.#client = client;
    this.#transport = transport;
    this.#onLost = onLost;
  }

  /** A promise if the provider should be held back until it resolves. */
  receive(notification: Notification): Promise<void> | undefined {
    const { method, params = {} } = notification;
    if (method === QUESTION) {
      void this.#ask(params);
    } else if (method === QUESTION_WITHDRAWN) {
      this.#open?.get(params.id)?.abort();
    } else if (isForTheCaller(notification)) {
      return this.#client.notify(notification);
    }
    return undefined;
  }

  /** The call has ended, and so have its questions. */
  close(): void {
    for (const question of this.#open?.values() ?? []) {
      question.abort();
    }
  }

  async #ask({ id, method, params, key }: JsonObject): Promise<void> {
    this.#open ??= new Map();
    if (!isQuestion(method) || this.#open.has(id)) {
      return;
    }
    if (this.#open.size >= LIMITS.questionsPerCall) {
      this.#onLost(new Error(`it has more than ${LIMITS.questionsPerCall} questions open`));
      return;
    }
    const withdrawn = new AbortController();
    this.#open.set(id, withdrawn);
    const question = {
      method,
      params: isObject(params) ? params : undefined,
      key: typeof key === "string" ? key : undefined,
    };
    const response = await responseTo(id, () => this.#client.ask(question, withdrawn.signal));
    try {
      if (!withdrawn.signal.aborted) {
        await this.#transport.answer(response);
      }
    } catch (error) {
      if (!withdrawn.signal.aborted) {
        this.#onLost(new Error(`the answer to its question could not be delivered (${messageOf(error)})`));
      }
    } finally {
      this.#open.delete(id);
    }
  }
}
