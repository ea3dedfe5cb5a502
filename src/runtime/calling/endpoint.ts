import type { HttpClient, Peer } from "../../net/client.js";
import type { Logger } from "../../system/log.js";

export type BreakerState = "closed" | "open" | "half-open";

/** A call in flight, which may want to move on if its provider stops answering. */
export interface Passenger {
  onFrozen(): void;
}

const FAILURES_TO_OPEN = 3;
const FIRST_COOLDOWN_MS = 500;
const MAX_COOLDOWN_MS = 10_000;
/** With calls in flight and no answer for this long, the provider is probed. */
const SILENCE_MS = 1000;
const PROBE = { timeoutMs: 1000, maxBytes: 65_536 };

/**
 * One provider as its caller sees it: the calls in flight and a circuit breaker.
 *
 * A broken connection or a failed probe opens the breaker at once; timeouts and server errors, after three in a row.
 * After a cool-down a probe makes it half-open, and one real call then closes it or opens it for twice as long.
 */
export class Endpoint {
  readonly passengers = new Set<Passenger>();
  state: BreakerState = "closed";
  #failures = 0;
  #cooldownMs = FIRST_COOLDOWN_MS;
  #probeAt = 0;
  #probing = false;
  #heard = false;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(
    readonly agentId: string,
    readonly peer: Peer,
    readonly http: HttpClient,
    readonly log: Logger,
  ) {}

  /** Whether a new call should come here. Asking is what starts the probe of an open breaker. */
  admits(): boolean {
    if (this.state === "open" && performance.now() >= this.#probeAt) void this.#probe();
    return this.state === "closed" || (this.state === "half-open" && this.passengers.size === 0);
  }

  board(passenger: Passenger): void {
    if (this.passengers.size === 0) this.#heard = true;
    this.passengers.add(passenger);
    this.#watchdog ??= setInterval(() => this.#checkSilence(), SILENCE_MS / 2).unref();
  }

  answered(): void {
    this.#heard = true;
    this.#failures = 0;
    if (this.state === "closed") return;
    this.log.info(`${this.agentId} answers again`);
    this.state = "closed";
    this.#cooldownMs = FIRST_COOLDOWN_MS;
  }

  /** A `broken` connection is enough by itself. */
  failed(reason: string, broken: boolean): void {
    if (this.state === "open") return;
    if (this.state === "closed" && !broken && ++this.#failures < FAILURES_TO_OPEN) return;
    if (this.state === "closed") this.log.warn(`Routing around ${this.agentId}: ${reason}`);
    this.#open();
  }

  #open(): void {
    this.state = "open";
    this.#probeAt = performance.now() + this.#cooldownMs;
    this.#cooldownMs = Math.min(MAX_COOLDOWN_MS, this.#cooldownMs * 2);
  }

  /** Tells a slow tool from a frozen process, which accepts connections and then says nothing. */
  #checkSilence(): void {
    if (this.passengers.size === 0) {
      clearInterval(this.#watchdog);
      this.#watchdog = undefined;
    } else if (!this.#heard) void this.#probe();
    this.#heard = false;
  }

  async #probe(): Promise<void> {
    if (this.#probing) return;
    this.#probing = true;
    const began = performance.now();
    try {
      // Any status will do: a provider without this route still shows that it lives.
      await this.http.request(this.peer, { method: "GET", path: "/livez" }, PROBE);
      this.#heard = true;
      if (this.state === "open" && began >= this.#probeAt) this.state = "half-open";
    } catch {
      // A timer that fires late means that this process was the busy one.
      if (performance.now() - began > PROBE.timeoutMs * 1.5) return;
      if (this.state === "open") this.#open();
      else this.failed("it does not answer its liveness probe", true);
      for (const passenger of [...this.passengers]) passenger.onFrozen();
    } finally {
      this.#probing = false;
    }
  }
}
