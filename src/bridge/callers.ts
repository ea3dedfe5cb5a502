import { LRUCache } from "lru-cache";
import { isForTheCaller } from "../net/end-client-link.js";
import { addressedTo, type Question } from "../protocol/end-client.js";
import { cannotBeAsked } from "../protocol/failures.js";
import type { JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import { LIMITS } from "../protocol/limits.js";
import type { Call } from "../runtime/call.js";
import { atMost } from "../system/caches.js";
import { ShortLivedMap } from "../system/short-lived-map.js";
import { Notifier } from "../system/waiting.js";
import type { News } from "./session.js";

/** Most tools that ask do so within this time. */
const HEAD_START_MS = 1000;
/** A server may go on with a cancelled request for a while, and gives no sign when it has stopped. */
const AFTER_CANCEL_MS = 2000;
const AFTER_CALL_MS = 1000;
const IN_DOUBT = "The question was not passed on, because the calls of several clients could have caused it.";

/** A request that the server is working on. */
export interface UnderWay {
  readonly call: Call;
  /** The tool's name, or the method. */
  readonly operation: string;
  readonly began: number;
  state: "running" | "answered" | "cancelled";
  openQuestions: number;
}

/**
 * Works out whose call a server's message belongs to. All callers share one session, and over stdio nothing in a
 * question or a log message says which request has caused it.
 *
 * So a question goes to a client only if no other client's call can have caused it. It is held until the other calls
 * have ended, which its own cannot. Two such questions would wait for each other, so calls that may ask take turns.
 */
export class Callers {
  readonly #underWay = new ShortLivedMap<UnderWay, true>();
  /** Whether an operation has ever asked something in this way. It is not here until it has asked or succeeded. */
  readonly #asks = new LRUCache<string, boolean>(atMost(2 * LIMITS.toolsPerAgent));
  readonly #changed = new Notifier();
  #held = 0;
  /** Who takes the log messages of the call that ended last, when it did, and when the last of anyone else's did. */
  #lastEnded: { listener: string | undefined; at: number; othersAt: number } | undefined;

  /** Enters the call once no other client's is in its way. */
  waitForTurn(call: Call, operation: string): Promise<UnderWay> | UnderWay {
    const waitMs = this.#asks.get(operation) === false ? 0 : this.#timeToWait(call, operation);
    if (waitMs === 0) {
      return this.enter(call, operation);
    }
    return this.#changed.wait(Math.min(waitMs, HEAD_START_MS), call.signal).then(() => {
      call.throwIfAborted();
      return this.waitForTurn(call, operation);
    });
  }

  enter(call: Call, operation: string): UnderWay {
    const entry: UnderWay = { call, operation, began: performance.now(), state: "running", openQuestions: 0 };
    this.#underWay.set(entry, true);
    return entry;
  }

  leave(entry: UnderWay, succeeded: boolean): void {
    const { call, operation } = entry;
    this.#noteEnd(call);
    if (succeeded && !this.#asks.has(operation)) {
      this.#asks.set(operation, false);
    }
    const remove = (): void => {
      this.#underWay.delete(entry);
      this.#changed.notify();
    };
    const mayStillAsk = call.abortReason !== undefined && !succeeded && this.#asks.get(operation) !== false;
    entry.state = mayStillAsk ? "cancelled" : "answered";
    if (entry.state === "cancelled") {
      setTimeout(remove, AFTER_CANCEL_MS).unref();
      this.#changed.notify();
    } else {
      remove();
    }
  }

  /** Sends a notification to the client of the call that it belongs to, if there is no doubt which that is. */
  route(notification: Notification, known: Call | undefined, news: News): void {
    const calls = known ? [known] : this.#underWay.keys().map(({ call }) => call);
    const channel = calls.findLast(({ finished }) => !finished)?.channel;
    if (!isForTheCaller(notification)) {
      news.announce(notification);
    } else if (calls.length === 0) {
      this.#routeBetweenCalls(notification, news);
    } else if (!channel?.endClient || countClients(calls) > 1) {
      news.keep(notification);
    } else if (!channel.congested?.()) {
      void channel.endClient.notify(notification);
    }
  }

  /** Puts a question to the client whose call has caused it. `askIn` does the asking. */
  async ask(
    question: Question,
    withdrawn: AbortSignal,
    askIn: (call: Call) => Promise<JsonObject>,
  ): Promise<JsonObject> {
    let suspects = await this.#holdUntilOneClient(withdrawn);
    for (;;) {
      const entry = this.#likeliest(suspects);
      if (!entry) {
        throw cannotBeAsked(question);
      }
      this.#noteThatOneAsks(suspects);
      entry.openQuestions++;
      try {
        return await askIn(entry.call);
      } catch (error) {
        // The call that carried it has ended, so it was another of the same client's.
        if (entry.state !== "answered" || withdrawn.aborted) {
          throw error;
        }
        suspects = suspects.filter(({ state }) => state === "running");
      } finally {
        entry.openQuestions--;
      }
    }
  }

  /** What comes just after a call may still be of it, so it is for that call's client alone. */
  #routeBetweenCalls(notification: Notification, news: News): void {
    const since = performance.now() - AFTER_CALL_MS;
    const last = this.#lastEnded;
    if (!last || last.at < since) {
      news.announce(notification);
    } else if (last.listener === undefined || last.othersAt >= since) {
      news.keep(notification);
    } else {
      news.announce(addressedTo(last.listener, notification));
    }
  }

  #noteEnd({ channel }: Call): void {
    const client = channel.endClient?.description;
    const listener = client?.logLevel && client.id;
    const last = this.#lastEnded;
    const othersAt = last?.listener === listener ? last?.othersAt : last?.at;
    this.#lastEnded = { listener, at: performance.now(), othersAt: othersAt ?? Number.NEGATIVE_INFINITY };
  }

  async #holdUntilOneClient(withdrawn: AbortSignal): Promise<UnderWay[]> {
    let suspects = this.#underWay.keys();
    this.#held++;
    try {
      for (;;) {
        withdrawn.throwIfAborted();
        suspects = suspects.filter(({ state }) => state !== "answered");
        const clients = countClients(suspects.map(({ call }) => call));
        if (clients <= 1) {
          return suspects;
        }
        const running = suspects.filter(({ state }) => state === "running");
        const canClearUp = running.length === suspects.length && this.#held < clients;
        if (!canClearUp) {
          this.#noteThatOneAsks(suspects);
          throw new Error(IN_DOUBT);
        }
        await this.#changed.wait(undefined, withdrawn);
      }
    } finally {
      this.#held--;
    }
  }

  /** So that they take turns from now on. Those that have been quiet so far are suspected last. */
  #noteThatOneAsks(suspects: UnderWay[]): void {
    const likely = suspects.filter(({ operation }) => this.#asks.get(operation) !== false);
    for (const { operation } of likely.length > 0 ? likely : suspects) {
      this.#asks.set(operation, true);
    }
  }

  #likeliest(suspects: UnderWay[]): UnderWay | undefined {
    const rank = ({ operation, openQuestions }: UnderWay): number =>
      (this.#asks.get(operation) === false ? 1 : 0) + openQuestions * 2;
    const running = suspects.filter(({ state }) => state === "running");
    return running.toSorted((a, b) => rank(a) - rank(b))[0];
  }

  /** Two calls that are known to ask take turns. If it is not known, the earlier only gets a head start. */
  #timeToWait(call: Call, operation: string): number {
    let waitMs = 0;
    for (const other of this.#underWay.keys()) {
      const askable = [call, other.call].filter(canBeAsked).length;
      if (askable === 0 || clientOf(other.call) === clientOf(call)) {
        continue;
      }
      const otherAsks = this.#asks.get(other.operation);
      const bothAsk = otherAsks === true && this.#asks.get(operation) === true && askable === 2;
      if (bothAsk || (other.state === "cancelled" && canBeAsked(call))) {
        return Number.POSITIVE_INFINITY;
      }
      if (otherAsks !== false) {
        waitMs = Math.max(waitMs, other.began + HEAD_START_MS - performance.now());
      }
    }
    return waitMs;
  }
}

/** Equal for the calls of one client. An id counts only together with the agent that has named it. */
export function clientOf(call: Call): string | Call {
  const id = call.channel.endClient?.description.id;
  return id === undefined ? call : `${call.caller?.entity} ${call.caller?.name} ${id}`;
}

function countClients(calls: Call[]): number {
  return new Set(calls.map(clientOf)).size;
}

function canBeAsked({ channel }: Call): boolean {
  return Object.keys(channel.endClient?.description.capabilities ?? {}).length > 0;
}
