import { Refusal } from "../../protocol/call-errors.js";
import type { Call } from "../call.js";

/** The seconds after which a caller that was turned away might try again. */
const RETRY_AFTER = 1;

/**
 * Decides whether there is room for a call. Up to the limit there always is. Beyond it there is a reserve of a
 * quarter more, for callers that have few calls in flight, so that one busy caller cannot shut the others out.
 */
export class Admission {
  readonly limit: number;
  inFlight = 0;
  /** How many calls have been turned away. */
  shed = 0;
  readonly #ceiling: number;
  /** It holds only callers with a call in flight. */
  readonly #inFlightByCaller = new Map<string, number>();
  #closed = false;

  constructor(limit: number) {
    this.limit = limit;
    this.#ceiling = limit + Math.ceil((limit - 1) / 4);
  }

  /** Turns every further call away. */
  close(): void {
    this.#closed = true;
  }

  refusalFor(call: Call): Refusal | undefined {
    // A tool that calls another of the same agent has been admitted already, and must be able to finish.
    if (call.request.client.origin === "local") {
      return undefined;
    }
    if (this.#closed) {
      return this.#refuse("SHUTTING_DOWN", "shutting down");
    }
    if (this.inFlight < this.limit || this.#mayUseReserve(keyOf(call))) {
      return undefined;
    }
    return this.#refuse("OVERLOADED", `overloaded at ${this.limit} calls in flight`);
  }

  acquire(call: Call): void {
    const key = keyOf(call);
    this.inFlight++;
    this.#inFlightByCaller.set(key, (this.#inFlightByCaller.get(key) ?? 0) + 1);
  }

  release(call: Call): void {
    const key = keyOf(call);
    const left = (this.#inFlightByCaller.get(key) ?? 1) - 1;
    this.inFlight--;
    if (left > 0) {
      this.#inFlightByCaller.set(key, left);
    } else {
      this.#inFlightByCaller.delete(key);
    }
  }

  #mayUseReserve(key: string): boolean {
    const held = this.#inFlightByCaller.get(key) ?? 0;
    const callers = this.#inFlightByCaller.size + (held === 0 ? 1 : 0);
    const fairShare = Math.floor(this.limit / callers);
    // A caller may hold no more than is still free, so a second busy caller leaves some for a third.
    const free = this.#ceiling - this.inFlight;
    return held < fairShare && held < free;
  }

  #refuse(code: "SHUTTING_DOWN" | "OVERLOADED", reason: string): Refusal {
    this.shed++;
    return new Refusal(code, reason, `The agent is ${reason}.`, { retryAfter: RETRY_AFTER });
  }
}

/**
 * Replicas of one agent count as one caller, but two SPIFFE IDs that end in the same name do not. A client without a
 * name is known by its session or its address.
 */
function keyOf({ caller, request: { client } }: Call): string {
  if (client.sessionId !== undefined) {
    return client.sessionId;
  }
  if (!caller) {
    return client.address ?? "";
  }
  if (caller.spiffeId !== undefined) {
    return caller.spiffeId;
  }
  return caller.entity === undefined ? caller.name : `${caller.entity}/${caller.name}`;
}
