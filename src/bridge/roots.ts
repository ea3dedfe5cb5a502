import type { Connection } from "../net/mcp/connection.js";
import type { Question } from "../protocol/end-client.js";
import type { JsonObject } from "../protocol/json.js";
import type { Call } from "../runtime/call.js";
import { Turns, within } from "../system/waiting.js";
import { clientOf } from "./callers.js";

/** A server that keeps the roots asks again within this time of hearing that they have changed. */
const ASKS_AGAIN_MS = 500;
const NO_ROOTS = "none";

/**
 * A server may keep the roots that it was given during a call, and use them for the next caller. So before another
 * client's call it is told that they have changed.
 *
 * A server that asks only outside calls is never given any, nor told of a change. Such a server takes them for the
 * whole session, often as the folders that it may touch, and one client must not set those for all.
 */
export class Roots {
  readonly #connection: Connection<Call>;
  readonly #turns = new Turns();
  /** Whose roots the server has. Undefined if it has never been given any, or does not keep them. */
  #holder: string | undefined;
  #keepsThem: boolean | undefined;
  #answerNext: ((question: Question, withdrawn: AbortSignal) => Promise<JsonObject>) | undefined;

  constructor(connection: Connection<Call>) {
    this.#connection = connection;
  }

  /** Answers a question for roots during this call. A caller that has declared none has none. */
  give(call: Call, question: Question, withdrawn: AbortSignal): Promise<JsonObject> {
    const holder = holderOf(call);
    if (this.#keepsThem !== false) {
      this.#holder = holder;
    }
    return holder === NO_ROOTS ? Promise.resolve({ roots: [] }) : call.ask(question, withdrawn);
  }

  /** Undefined if the server has nothing of another client's. */
  replaceFor(call: Call): Promise<void> | undefined {
    const isStale = (): boolean => this.#holder !== undefined && this.#holder !== holderOf(call);
    return isStale() ? this.#turns.take(() => (isStale() ? this.#replace(call) : undefined)) : undefined;
  }

  /** Undefined unless this is the question that `replaceFor` has brought about. */
  answer(question: Question, withdrawn: AbortSignal): Promise<JsonObject> | undefined {
    return this.#answerNext?.(question, withdrawn);
  }

  async #replace(call: Call): Promise<void> {
    const holder = holderOf(call);
    const asked = new Promise<{ answer: Promise<JsonObject> }>((resolve) => {
      this.#answerNext = (question, withdrawn) => {
        const answer = this.give(call, question, withdrawn).catch(() => ({ roots: [] }));
        resolve({ answer });
        return answer;
      };
    });
    try {
      await this.#connection.notify("notifications/roots/list_changed");
      const given = await within(ASKS_AGAIN_MS, asked);
      this.#keepsThem ||= given !== undefined;
      this.#holder = this.#keepsThem ? holder : undefined;
      if (given) {
        await given.answer;
        // The server must have taken the answer in before the call comes. The first ping may overtake it.
        await this.#connection.request("ping", {}, { cancellation: call }).catch(() => {});
        await this.#connection.request("ping", {}, { cancellation: call }).catch(() => {});
      }
    } finally {
      this.#answerNext = undefined;
    }
  }
}

function holderOf(call: Call): string {
  const description = call.channel.endClient?.description;
  return description?.capabilities.roots ? `${clientOf(call)} ${description.rootsVersion}` : NO_ROOTS;
}
