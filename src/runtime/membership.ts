import { REGISTRATION_REFUSED, type RegistryClient } from "../net/registry-client.js";
import { backoff } from "../protocol/durations.js";
import { codeOf, messageOf } from "../protocol/errors.js";
import type { RegistrationRequest } from "../protocol/registration.js";
import type { Wiring } from "../protocol/wiring.js";
import type { Logger } from "../system/log.js";
import { Bell, sleep } from "../system/waiting.js";
import type { AgentConfig } from "./config.js";
import type { Switchboard } from "./switchboard.js";

export interface MembershipParts {
  config: AgentConfig;
  registry: RegistryClient;
  switchboard: Switchboard;
  log: Logger;
  onWiring(wiring: Wiring): void;
  describe(): Promise<RegistrationRequest>;
  /** Why the agent should be out of the mesh for now, if it should. */
  unfitness(): Promise<string | undefined>;
}

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;
const RECHECK_MS = 500;
const GOODBYE_TIMEOUT_MS = 2000;
/** Without a watch stream, a young agent asks more often, because its providers are likely starting too. */
const EAGER = { forMs: 5000, everyMs: 250 };

/** Keeps an agent registered and its wiring fresh, through a watch stream where the registry has one. */
export class Membership {
  readonly #parts: MembershipParts;
  readonly #wake = new Bell();
  readonly #leaving = new AbortController();
  /** The registry may have us listed as healthy. */
  #listed = false;
  #mustRegister = true;
  #watch: "closed" | "open" | "unsupported" = "closed";
  #pushes = 0;
  #failures = 0;
  #failedWatches = 0;
  #lastProblem: string | undefined;

  constructor(parts: MembershipParts) {
    this.#parts = parts;
  }

  /** Resolves after the first try. It rejects only if the registry refuses the agent; one that is down is awaited. */
  async join(): Promise<void> {
    void this.#run(await this.#step(true));
  }

  /** The agent's registration has changed. */
  refresh(): void {
    this.#mustRegister = true;
    // Tools that are added together go out together.
    setImmediate(() => this.#wake.ring());
  }

  async leave(timeoutMs: number): Promise<void> {
    this.#leaving.abort();
    this.#wake.ring();
    await this.#unlist(Math.min(timeoutMs, GOODBYE_TIMEOUT_MS));
  }

  async #run(firstPauseMs: number): Promise<void> {
    const { signal } = this.#leaving;
    const eagerUntil = performance.now() + EAGER.forMs;
    for (let pauseMs = firstPauseMs; !signal.aborted; pauseMs = await this.#step(false)) {
      const eager = this.#watch !== "open" && performance.now() < eagerUntil;
      const overdue = this.#mustRegister && this.#lastProblem === undefined;
      if (!overdue) await this.#wake.wait(eager ? Math.min(pauseMs, EAGER.everyMs) : pauseMs);
    }
  }

  /** One heartbeat. Resolves to the pause before the next. */
  async #step(first: boolean): Promise<number> {
    const { config, registry, switchboard } = this.#parts;
    const { signal } = this.#leaving;
    try {
      const unfitness = await this.#parts.unfitness();
      if (signal.aborted) return 0;
      if (unfitness) {
        this.#report(`${config.id} stays out of the mesh: ${unfitness}`);
        this.#mustRegister = true;
        switchboard.answered();
        await this.#unlist();
        return Math.min(config.heartbeatMs, RECHECK_MS);
      }
      const standing = this.#mustRegister ? "changed" : await registry.beat(config.id, signal);
      if (standing === "unknown" || (this.#failures > 0 && this.#listed)) switchboard.holdWiring();
      if (standing !== "current") await this.#register();
      if (this.#watch === "closed" && !signal.aborted) void this.#keepWatch();
      this.#failures = 0;
      this.#report(undefined);
      return config.heartbeatMs;
    } catch (error) {
      if (first && [REGISTRATION_REFUSED, "INVALID_CONFIG"].includes(String(codeOf(error)))) throw error;
      if (!signal.aborted) this.#report(`${messageOf(error)} ${config.id} keeps its wiring and will try again.`);
      this.#mustRegister = true;
      // What comes back may be another registry, with a watch stream.
      if (this.#watch === "unsupported") this.#watch = "closed";
      switchboard.answered();
      return backoff(this.#failures++, FIRST_RETRY_MS, Math.min(MAX_RETRY_MS, config.heartbeatMs));
    }
  }

  async #register(): Promise<void> {
    const { config, registry, switchboard, log } = this.#parts;
    this.#mustRegister = false;
    const registration = await this.#parts.describe();
    const [pushes, wasListed] = [this.#pushes, this.#listed];
    this.#listed = true;
    const reply = await registry.register(registration, this.#leaving.signal);
    // The stream may have overtaken this reply. If so it is the later word, and more follows on it.
    if (this.#pushes === pushes) this.#parts.onWiring(reply);
    if (!this.#mustRegister) switchboard.answered();
    if (wasListed && this.#lastProblem === undefined) return;
    log.info(`${config.id} joined the mesh at ${registry.current.url}`);
    for (const warning of reply.warnings ?? []) log.warn(warning);
  }

  async #keepWatch(): Promise<void> {
    const { config, registry, onWiring } = this.#parts;
    this.#watch = "open";
    const status = await registry.watch(
      config.id,
      (wiring) => {
        this.#pushes++;
        onWiring(wiring);
      },
      this.#leaving.signal,
    );
    if (status === 404) {
      this.#watch = "unsupported";
      return;
    }
    // The pause keeps a stream that ends at once from turning this into a busy loop.
    this.#failedWatches = status === 200 ? 0 : this.#failedWatches + 1;
    await sleep(backoff(this.#failedWatches, FIRST_RETRY_MS, MAX_RETRY_MS), this.#leaving.signal);
    this.#watch = "closed";
    this.#wake.ring();
  }

  async #unlist(timeoutMs = GOODBYE_TIMEOUT_MS): Promise<void> {
    if (!this.#listed) return;
    this.#listed = false;
    const { config, registry, log } = this.#parts;
    await registry.unregister(config.id, timeoutMs).catch((error) => log.debug(messageOf(error)));
  }

  /** Logs a problem when it starts, not at every retry. */
  #report(problem: string | undefined): void {
    if (problem && problem !== this.#lastProblem) this.#parts.log.warn(problem);
    this.#lastProblem = problem;
  }
}
