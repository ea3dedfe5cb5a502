import { REGISTRATION_REFUSED, REGISTRY_TLS, type RegistryClient } from "../../net/registry-client.js";
import { backoff } from "../../protocol/durations.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import type { TrustUpdate } from "../../protocol/identity.js";
import type { RegistrationRequest } from "../../protocol/registration.js";
import type { Wiring } from "../../protocol/wiring.js";
import type { Logger } from "../../system/log.js";
import { LogThrottle } from "../../system/log-throttle.js";
import { Notifier, sleep } from "../../system/waiting.js";
import type { AgentConfig } from "../config.js";
import type { Health } from "./health.js";
import { OwnRevisions } from "./own-revisions.js";
import { TrustPoller } from "./trust-poller.js";
import type { WiringTable } from "./wiring-table.js";

interface MembershipParts {
  config: AgentConfig;
  log: Logger;
  registry: RegistryClient;
  wiring: WiringTable;
  access: { follow(trust: TrustUpdate): void };
  health: Health;
  describe(): Promise<RegistrationRequest>;
}

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;
const RECHECK_MS = 500;

const GOODBYE_TIMEOUT_MS = 2000;
/** Without a watch stream, an agent that has just started asks more often, because its providers may be starting too. */
const EAGER = { forMs: 5000, everyMs: 250 };
/** Trying again would not mend these, so they fail the start. */
const FATAL_AT_START = new Set<unknown>([REGISTRATION_REFUSED, "INVALID_CONFIG"]);

/** Keeps an agent registered and its wiring fresh, through a watch stream where the registry has one. */
export class Membership {
  readonly #parts: MembershipParts;
  readonly #wake = new Notifier();
  readonly #leaving = new AbortController();
  readonly #revisions = new OwnRevisions();
  readonly #overwrittenLog: LogThrottle;
  readonly #trustPoller: TrustPoller | undefined;
  #nextRestoreAt = 0;
  #onFirstJoin: (() => void) | undefined;
  /** The registry may have us listed as healthy. */
  #listed = false;
  #mustRegister = true;
  #watch: "closed" | "open" | "unsupported" = "closed";
  #pushes = 0;
  #failures = 0;
  #failedWatches = 0;
  #lastProblem: string | undefined;

  constructor(parts: MembershipParts) {
    const { config, registry, access, log } = parts;
    this.#parts = parts;
    this.#overwrittenLog = new LogThrottle(log.warn);
    this.#trustPoller = config.tls && new TrustPoller(registry, (trust) => access.follow(trust), log);
  }

  /**
   * Resolves after the first try. It rejects only if the registry refuses the agent; one that is down is tried again
   * in the background. `onJoined` is called once, when the agent is first registered and has its wiring.
   */
  async join(onJoined: () => void): Promise<void> {
    this.#onFirstJoin = onJoined;
    const pauseMs = await this.#heartbeat().catch((error) => {
      // Someone is waiting for `meshctl start`. Elsewhere, the certificates may yet be put right.
      const isUntrusted = codeOf(error) === REGISTRY_TLS && this.#parts.config.supervised;
      if (FATAL_AT_START.has(codeOf(error)) || isUntrusted) {
        throw error;
      }
      return this.#noteFailure(error);
    });
    void this.#keepBeating(pauseMs);
  }

  /** The agent's registration has changed. */
  refresh(): void {
    this.#mustRegister = true;
    // On the next turn, so that tools which are added together go out together.
    setImmediate(() => this.#wake.notify());
  }

  async leave(timeoutMs: number): Promise<void> {
    this.#leaving.abort();
    this.#trustPoller?.stop();
    this.#wake.notify();
    await this.#unlist(Math.min(timeoutMs, GOODBYE_TIMEOUT_MS));
  }

  async #keepBeating(firstPauseMs: number): Promise<void> {
    const eagerUntil = performance.now() + EAGER.forMs;
    let pauseMs = firstPauseMs;
    while (!this.#leaving.signal.aborted) {
      const eager = this.#watch !== "open" && performance.now() < eagerUntil;
      const changedMeanwhile = this.#mustRegister && this.#lastProblem === undefined;
      if (!changedMeanwhile) {
        await this.#wake.wait(eager ? Math.min(pauseMs, EAGER.everyMs) : pauseMs);
      }
      pauseMs = await this.#heartbeat().catch((error) => this.#noteFailure(error));
    }
  }

  /** Resolves to the pause before the next heartbeat. */
  async #heartbeat(): Promise<number> {
    const { config, registry, wiring, health } = this.#parts;
    const { signal } = this.#leaving;
    const problem = await health.problem();
    if (signal.aborted) {
      return 0;
    }
    if (problem) {
      this.#report(`${config.id} stays out of the mesh: ${problem}`);
      this.#mustRegister = true;
      wiring.answered();
      this.#trustPoller?.start();
      await this.#unlist();
      return Math.min(config.heartbeatMs, RECHECK_MS);
    }

    const mustRegister = this.#mustRegister || this.#revisions.isOutdated;
    const status = mustRegister ? "changed" : await registry.beat(config.id, signal);
    const registryMayHaveRestarted = status === "unknown" || (this.#failures > 0 && this.#listed);
    if (registryMayHaveRestarted) {
      wiring.keepThroughOutage();
    }
    if (status !== "current") {
      await this.#register();
    }
    if (this.#watch === "closed" && !signal.aborted) {
      void this.#watchWiring();
    }
    this.#trustPoller?.stop();
    this.#failures = 0;
    this.#report(undefined);
    return config.heartbeatMs;
  }

  /** Gives the pause before the next try. */
  #noteFailure(error: unknown): number {
    const { config, wiring } = this.#parts;
    if (!this.#leaving.signal.aborted) {
      this.#report(`${messageOf(error)} ${config.id} keeps its wiring and will try again.`);
      if (codeOf(error) === REGISTRATION_REFUSED) {
        this.#trustPoller?.start();
      }
    }
    this.#mustRegister = true;
    // What comes back may be another registry, with a watch stream.
    if (this.#watch === "unsupported") {
      this.#watch = "closed";
    }
    wiring.answered();
    return backoff(this.#failures++, FIRST_RETRY_MS, Math.min(MAX_RETRY_MS, config.heartbeatMs));
  }

  async #register(): Promise<void> {
    const { config, registry, wiring, log } = this.#parts;
    this.#mustRegister = false;
    const registration = await this.#parts.describe();
    const pushesBefore = this.#pushes;
    const isRejoining = !this.#listed || this.#lastProblem !== undefined;
    this.#listed = true;
    const reply = await this.#revisions.register(() => registry.register(registration, this.#leaving.signal));

    // If the watch stream has pushed a wiring meanwhile, this reply may be the older of the two.
    if (this.#pushes === pushesBefore || this.#revisions.isOverwritten) {
      this.#apply(reply);
    }
    if (this.#revisions.isOverwritten) {
      this.#restoreRegistration();
    }
    if (!this.#mustRegister) {
      wiring.answered();
    }
    if (isRejoining) {
      log.info(`${config.id} joined the mesh at ${registry.current.url}`);
      for (const warning of reply.warnings ?? []) {
        log.warn(warning);
      }
    }
    this.#onFirstJoin?.();
    this.#onFirstJoin = undefined;
  }

  #apply(update: Wiring): void {
    const { access, wiring } = this.#parts;
    // Trust first, or a new partner's tool would be dialled before its CA is known.
    if (update.trust) {
      access.follow(update.trust);
    }
    wiring.apply(update);
  }

  /** Without TLS, anything that can reach the registry can register under our id. */
  #restoreRegistration(): void {
    const { config } = this.#parts;
    const advice = config.tls ? "Each process needs an id of its own." : "Only TLS keeps others from doing so.";
    this.#overwrittenLog.log(
      config.id,
      `Something else has registered as ${config.id}, so it registers again. ${advice}`,
    );
    this.#mustRegister = true;
    // Two processes with one id would otherwise take turns as fast as they can.
    if (performance.now() >= this.#nextRestoreAt) {
      this.#nextRestoreAt = performance.now() + config.heartbeatMs;
      this.#wake.notify();
    }
  }

  async #watchWiring(): Promise<void> {
    const { config, registry, access, log } = this.#parts;
    const { signal } = this.#leaving;
    const onWiring = (update: Wiring): void => {
      this.#revisions.notePush(update.revision);
      if (this.#revisions.isOverwritten) {
        // This wiring answers the other registration's dependencies, and not ours.
        this.#restoreRegistration();
        return;
      }
      this.#pushes++;
      this.#apply(update);
    };
    const onTrust = (trust: TrustUpdate): void => access.follow(trust);
    this.#watch = "open";
    const status = await registry
      .watch(config.id, { onWiring, onTrust }, signal)
      .catch((error) => log.warn(messageOf(error)));
    if (status === 404) {
      this.#watch = "unsupported";
      return;
    }
    // The pause keeps a stream that ends at once from turning this into a busy loop.
    this.#failedWatches = status === 200 ? 0 : this.#failedWatches + 1;
    await sleep(backoff(this.#failedWatches, FIRST_RETRY_MS, MAX_RETRY_MS), signal);
    this.#watch = "closed";
    this.#wake.notify();
  }

  async #unlist(timeoutMs = GOODBYE_TIMEOUT_MS): Promise<void> {
    if (!this.#listed) {
      return;
    }
    this.#listed = false;
    const { config, registry, log } = this.#parts;
    await registry.unregister(config.id, timeoutMs).catch((error) => log.debug(messageOf(error)));
  }

  /** Logs a problem when it starts, not at every retry. */
  #report(problem: string | undefined): void {
    if (problem && problem !== this.#lastProblem) {
      this.#parts.log.warn(problem);
    }
    this.#lastProblem = problem;
  }
}
