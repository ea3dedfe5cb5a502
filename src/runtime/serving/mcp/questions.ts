import { randomUUID } from "node:crypto";
import { type InputRequest, type InputRequiredResult, inputRequired, isSpecType } from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import {
  askableIn,
  type ClientDescription,
  type EndClient,
  isLogLevel,
  isWanted,
  missingCapability,
  type Question,
} from "../../../protocol/end-client.js";
import { MeshError } from "../../../protocol/errors.js";
import { toJavaScript } from "../../../protocol/exact-json.js";
import { cannotBeAsked } from "../../../protocol/failures.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import type { Notification } from "../../../protocol/json-rpc.js";
import { LIMITS } from "../../../protocol/limits.js";
import { META_KEY } from "../../../protocol/modern.js";
import { type Call, INPUT_REQUIRED } from "../../call.js";
import type { Notify } from "../remote-clients.js";
import { packState } from "./request-state.js";
import type { Asking } from "./session-state.js";

/** Questions that a server asks together arrive within this time, and go to the client in one round. */
const GATHER_MS = 10;
/** How long a client has to come back with its answers. */
const WAIT_MS = 600_000;
/** In a request's state: the call that waits for the answers. */
const TICKET = "meshctl/ticket";

export type Outcome = { result: unknown } | { error: unknown };

/** One request of a client, of the several that a call with questions takes. */
export interface Round {
  notify: Notify;
  end(outcome: Outcome): void;
}

interface RelayedQuestion {
  request: InputRequest;
  resolve(answer: JsonObject): void;
}

/** The calls that wait for their client's next request, by ticket. */
export class WaitingCalls extends LRUCache<string, Questions> {
  constructor() {
    super({
      max: LIMITS.callsInFlight,
      ttl: WAIT_MS,
      ttlAutopurge: true,
      dispose: (questions, _ticket, reason) => reason !== "delete" && questions.call?.callerLeft(),
    });
  }

  /** The call that a request's state names, if it still waits in this process. */
  take(state: Map<string, unknown>, tool: string): Questions | undefined {
    const ticket = String(state.get(TICKET));
    const questions = this.get(ticket);
    return questions?.call?.tool === tool && this.delete(ticket) ? questions : undefined;
  }
}

/**
 * The questions of one call to a client of MCP 2026-07-28. They end its request, and it sends that again with the answers.
 *
 * A question of the agent's own handler ends the handler too, which then runs again from its start on any replica. A
 * server further down cannot be run again, so for its question the call waits here between the client's requests.
 */
export class Questions implements Asking, EndClient {
  readonly description: ClientDescription;
  call: Call | undefined;
  readonly #waiting: WaitingCalls;
  readonly #answers: Map<string, unknown>;
  readonly #own = new Map<string, InputRequest>();
  readonly #relayed = new Map<string, RelayedQuestion>();
  /** How often each key has been used by a relayed question. */
  readonly #keysUsed = new Map<string, number>();
  #ownCount = 0;
  #round: Round | undefined;
  #outcome: Outcome | undefined;
  #gathering: NodeJS.Timeout | undefined;
  /** A question for which the client lacks the capability. */
  #unaskable: InputRequest | undefined;

  /** `envelope` is the request's `_meta`, and `answers` are those that it has brought. */
  constructor(envelope: JsonObject, round: Round, waiting: WaitingCalls, answers = new Map<string, unknown>()) {
    const logLevel = envelope[META_KEY.logLevel];
    this.description = {
      id: randomUUID(),
      capabilities: askableIn(envelope[META_KEY.clientCapabilities]),
      logLevel: isLogLevel(logLevel) ? logLevel : undefined,
      modern: true,
    };
    this.#round = round;
    this.#waiting = waiting;
    this.#answers = answers;
  }

  readonly elicit: Asking["elicit"] = (params, key) =>
    this.#askForHandler(inputRequired.elicit(params as never), isSpecType.ElicitResult, key);
  readonly sample: Asking["sample"] = (params, key) =>
    this.#askForHandler(inputRequired.createMessage(params as never), isSpecType.CreateMessageResultWithTools, key);

  async ask(question: Question, signal: AbortSignal): Promise<JsonObject> {
    signal.throwIfAborted();
    const request = { method: question.method, params: question.params } as InputRequest;
    if (missingCapability(question, this.description.capabilities)) {
      this.#unaskable = request;
      throw cannotBeAsked(question);
    }
    const key = this.#freshKey(question.key ?? "input");
    const known = this.#answers.get(key);
    if (isObject(known)) {
      return known;
    }
    return new Promise((resolve, reject) => {
      this.#relayed.set(key, { request, resolve });
      signal.addEventListener("abort", () => this.#relayed.delete(key) && reject(signal.reason), { once: true });
      this.#gather();
    });
  }

  async notify(notification: Notification): Promise<void> {
    if (isWanted(notification, this.description.logLevel)) {
      // Data that has no JSON form must not fail the handler.
      await this.#round?.notify(notification).catch(() => {});
    }
  }

  /** The client has hung up. That cancels the call, unless this round has been answered. */
  onHangUp(round: Round): void {
    if (this.#round === round) {
      this.call?.callerLeft();
    }
  }

  /** The client has come back to a call that waits. */
  resume(round: Round, responses: JsonObject): void {
    this.#round = round;
    if (this.#outcome) {
      this.end(this.#outcome);
      return;
    }
    for (const [key, { resolve }] of this.#relayed) {
      const answer = Object.hasOwn(responses, key) ? responses[key] : undefined;
      if (isObject(answer)) {
        this.#answers.set(key, answer);
        this.#relayed.delete(key);
        resolve(answer);
      }
    }
    this.#gather();
  }

  /** The call has ended. If the client is away, its next request gets the outcome. */
  end(outcome: Outcome): void {
    clearTimeout(this.#gathering);
    this.#outcome = outcome;
    const hasFailed = "error" in outcome || (isObject(outcome.result) && outcome.result.isError === true);
    if (hasFailed && this.#unaskable) {
      // The SDK makes MCP's error for a missing capability of this.
      this.#own.set("input", this.#unaskable);
    }
    this.#endRound(this.#own.size > 0 ? { result: this.#inputRequired(this.#own) } : outcome);
  }

  #endRound(outcome: Outcome): void {
    const round = this.#round;
    this.#round = undefined;
    round?.end(outcome);
  }

  #gather(): void {
    clearTimeout(this.#gathering);
    this.#gathering = setTimeout(() => {
      if (this.#relayed.size === 0 || !this.#round) {
        return;
      }
      const ticket = randomUUID();
      const requests = new Map([...this.#relayed].map(([key, { request }]) => [key, request]));
      this.#waiting.set(ticket, this);
      this.#endRound({ result: this.#inputRequired(requests, ticket) });
    }, GATHER_MS);
  }

  #inputRequired(requests: Map<string, InputRequest>, ticket?: string): InputRequiredResult {
    const state = new Map(this.#answers).set(TICKET, ticket ?? null);
    return inputRequired({ inputRequests: Object.fromEntries(requests), requestState: packState([...state]) });
  }

  /** The same call asks in the same order, so a key finds its answer again if the call has to start anew. */
  #freshKey(wanted: string): string {
    const count = (this.#keysUsed.get(wanted) ?? 0) + 1;
    this.#keysUsed.set(wanted, count);
    return count === 1 ? wanted : `${wanted}#${count}`;
  }

  async #askForHandler(
    request: InputRequest,
    isAnswer: (value: unknown) => boolean,
    key = `question-${++this.#ownCount}`,
  ): Promise<JsonObject> {
    const answer = this.#answers.get(key);
    if (isAnswer(answer)) {
      return toJavaScript(answer) as JsonObject;
    }
    this.#own.set(key, request);
    throw new MeshError("The handler will run again with the client's answer.", { code: INPUT_REQUIRED });
  }
}
