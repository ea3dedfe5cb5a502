import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { type Dialect, isForLackOfRoom, relayedResponse } from "./dialect.js";
import type { PlainCall } from "./plain-call.js";
import type { Reply } from "./reply.js";
import { asPlainResult, type SdkResults } from "./sdk-results.js";
import type { FastCall, Session } from "./session.js";
import { type Asking, askInSession } from "./session-state.js";

/** A client of 2025 in a session. It cancels with a notification, and MCP says that hanging up does not cancel. */
export class SessionDialect implements Dialect, FastCall {
  readonly refusesByStatus = isForLackOfRoom;
  readonly reply: Reply;
  readonly endClient: Dialect["endClient"];
  readonly #plain: PlainCall;
  readonly #session: Session;
  readonly #results: SdkResults;
  #call: Call | undefined;
  #questions: AbortController | undefined;

  constructor(plain: PlainCall, reply: Reply, session: Session, results: SdkResults) {
    this.reply = reply;
    this.#plain = plain;
    this.#session = session;
    this.#results = results;
    this.endClient = session.state.endClientFor(session.server, plain.id, (notification) => reply.notify(notification));
    // Not in `begin`, because a handler may ask something in the turn in which its call is admitted.
    session.add(plain.id, this);
  }

  readonly elicit: Dialect["elicit"] = (params) => this.#asking().elicit(params);
  readonly sample: Dialect["sample"] = (params) => this.#asking().sample(params);

  begin(call: Call): void {
    this.#call = call;
  }

  cancel(): void {
    this.#call?.callerLeft();
    // Before the stream ends, so that the client is told on it that its open questions are withdrawn.
    this.#questions?.abort();
    this.release();
    this.reply.endUnanswered();
  }

  finish(result: CallResult): Promise<void> | undefined {
    if (this.#plain.offering.definition.relayed) {
      this.reply.end(relayedResponse(this.#plain, result));
      return undefined;
    }
    const plainResult = asPlainResult(result);
    if (!plainResult) {
      return this.#results.send(this.#plain, this.reply, result);
    }
    this.reply.end({ jsonrpc: "2.0", id: this.#plain.id, result: plainResult });
    return undefined;
  }

  release(): void {
    this.#session.remove(this.#plain.id, this);
  }

  #asking(): Asking {
    this.#questions ??= new AbortController();
    return askInSession(this.#session.server, this.#plain.id, this.#questions.signal);
  }
}
