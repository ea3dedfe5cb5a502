import type { HttpClient, Peer } from "../../net/client.js";
import type { Logger } from "../../system/log.js";
import { ShortLivedMap } from "../../system/short-lived-map.js";

export type BreakerState = "closed" | "open" | "half-open";

/** An attempt under way, which may want to move on if its provider stops answering. */
export interface InFlightAttempt {
  onFrozen(): void;
}

const FAILURES_TO_OPEN = 3;
const FIRST_COOLDOWN_MS = 500;
const MAX_COOLDOWN_MS = 10_000;
const MAX_BUSY_MS = 600_000;
/** With calls in flight and no answer for this long, the provider is probed. */
const SILENCE_MS = 1000;
const PROBE = { timeoutMs: 1000, maxBytes: 65_536 };

/**
 * The circuit breaker for one agent, which all of a consumer's dependencies share.
 *
 * A broken connection or a failed probe opens it at once; timeouts and server errors, after three in a row. After a
 * cool-down a probe makes it half-open, and one real call then closes it or opens it for twice as long.
 */
export class CircuitBreaker {
  state: BreakerState = "closed";
  readonly #attempts = new ShortLivedMap<InFlightAttempt, true>();
  #failures = 0;
  #cooldownMs = FIRST_COOLDOWN_MS;
  #probeAt = 0;
  #busyUntil = 0;
  #probing = false;
  /** The provider has shown that it is alive since the last check. */
  #heardFrom = false;
  #silenceTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly agentId: string,
    readonly peer: Peer,
    readonly http: HttpClient,
    readonly log: Logger,
  ) {}

  get inFlight(): number {
    return this.#attempts.size;
  }

  /** Whether a new call should come here. Asking is what starts the probe of an open breaker. */
  admits(): boolean {
    if (this.#busyUntil > 0 && performance.now() < this.#busyUntil) {
      return false;
    }
    if (this.state === "open" && performance.now() >= this.#probeAt) {
      void this.#probe();
    }
    return this.state === "closed" || (this.state === "half-open" && this.inFlight === 0);
  }

  track(attempt: InFlightAttempt): void {
    // The time before the first attempt does not count as silence.
    if (this.inFlight === 0) {
      this.#heardFrom = true;
    }
    this.#attempts.set(attempt, true);
    this.#silenceTimer ??= setInterval(() => this.#checkSilence(), SILENCE_MS / 2).unref();
  }

  untrack(attempt: InFlightAttempt): void {
    this.#attempts.delete(attempt);
  }

  answered(): void {
    this.#heardFrom = true;
    this.#failures = 0;
    if (this.state === "closed") {
      return;
    }
    this.log.info(`${this.agentId} answers again`);
    this.state = "closed";
    this.#cooldownMs = FIRST_COOLDOWN_MS;
  }

  /** It has asked for no calls during these seconds. A call that has nowhere else to go still comes. */
  leaveAlone(seconds: number): void {
    this.#busyUntil = performance.now() + Math.min(seconds * 1000, MAX_BUSY_MS);
  }

  /** A `broken` connection opens the breaker by itself. */
  failed(reason: string, broken: boolean): void {
    if (this.state === "half-open") {
      this.#open();
    } else if (this.state === "closed") {
      this.#failures++;
      if (broken || this.#failures >= FAILURES_TO_OPEN) {
        this.log.warn(`Routing around ${this.agentId}: ${reason}`);
        this.#open();
      }
    }
  }

  #open(): void {
    this.state = "open";
    this.#probeAt = performance.now() + this.#cooldownMs;
    this.#cooldownMs = Math.min(MAX_COOLDOWN_MS, this.#cooldownMs * 2);
  }

  /** Tells a slow tool from a frozen process, which accepts connections and then says nothing. */
  #checkSilence(): void {
    if (this.inFlight === 0) {
      clearInterval(this.#silenceTimer);
      this.#silenceTimer = undefined;
    } else if (!this.#heardFrom) {
      void this.#probe();
    }
    this.#heardFrom = false;
  }

  async #probe(): Promise<void> {
    if (this.#probing) {
      return;
    }
    this.#probing = true;
    const began = performance.now();
    try {
      // Any status will do: a provider without this route still shows that it is alive.
      await this.http.request(this.peer, { method: "GET", path: "/livez" }, PROBE);
      this.#heardFrom = true;
      if (this.state === "open" && began >= this.#probeAt) {
        this.state = "half-open";
      }
    } catch {
      // A timeout that fires late means that this process was busy, and says nothing about the provider.
      if (performance.now() - began <= PROBE.timeoutMs * 1.5) {
        this.#onProbeFailed();
      }
    } finally {
      this.#probing = false;
    }
  }

  #onProbeFailed(): void {
    if (this.state === "open") {
      this.#open();
    } else {
      this.failed("it does not answer its liveness probe", true);
    }
    for (const attempt of this.#attempts.keys()) {
      attempt.onFrozen();
    }
  }
}
