import { providersOf, type Wiring } from "../protocol/wiring.js";
import type { Logger } from "../system/log.js";
import { Bell } from "../system/waiting.js";
import type { Slot } from "./calling/slot.js";
import type { Catalog } from "./catalog.js";
import type { AgentConfig } from "./config.js";
import type { Call } from "./context.js";

/** How long after an outage the providers have to check back in before they count as gone. */
const REJOIN_GRACE_MS = 30_000;

/** Connects an agent's dependencies to the providers that the registry names, and holds early calls until it has. */
export class Switchboard {
  readonly #catalog: Catalog;
  readonly #config: AgentConfig;
  readonly #log: Logger;
  readonly #changed = new Bell();
  /** Slots that keep their providers for now, even if the registry knows of none. */
  readonly #held = new Set<Slot>();
  #release: NodeJS.Timeout | undefined;
  #latest: Wiring = {};
  #settledAt = 0;
  #awaitingAnswer = true;

  constructor(catalog: Catalog, config: AgentConfig, log: Logger) {
    this.#catalog = catalog;
    this.#config = config;
    this.#log = log;
  }

  /** The registry is about to be asked about dependencies that it has not seen. */
  expectAnswer(): void {
    this.#awaitingAnswer = true;
    this.#settledAt = performance.now() + this.#config.settleMs;
  }

  /** The registry has answered, or has failed to. */
  answered(): void {
    this.#awaitingAnswer = false;
    this.#changed.ring();
  }

  apply(wiring: Wiring): void {
    this.#latest = wiring;
    const resolved = new Map(Object.entries(wiring.dependencies_resolved ?? {}));
    for (const { name, slots } of this.#catalog.all) {
      for (const [position, slot] of slots.entries()) {
        const answer = resolved.get(name)?.[position];
        // An answer to an earlier registration may be about another dependency.
        if (answer?.capability !== slot.spec.capability) continue;
        const providers = providersOf(answer);
        if (providers.length === 0 && this.#held.has(slot)) continue;
        this.#held.delete(slot);
        const before = slot.describe();
        slot.connect(providers);
        if (slot.describe() !== before) this.#log.info(`${name}: ${slot.spec.capability} → ${slot.describe()}`);
      }
    }
    this.#changed.ring();
  }

  /** A registry that has lost its memory knows of no providers until they too have noticed. Keep ours meanwhile. */
  holdWiring(): void {
    for (const { slots } of this.#catalog.all) for (const slot of slots) this.#held.add(slot);
    clearTimeout(this.#release);
    this.#release = setTimeout(() => {
      this.#held.clear();
      this.apply(this.#latest);
    }, REJOIN_GRACE_MS).unref();
  }

  /** Whether a call that needs these slots is early, and should `settle` first. */
  isEarly(slots: readonly Slot[]): boolean {
    if (slots.length === 0 || performance.now() >= this.#settledAt) return false;
    const awaited = (slot: Slot): boolean => !slot.connected && (this.#config.settleAll || slot.spec.required === true);
    return this.#awaitingAnswer || slots.some(awaited);
  }

  async settle(slots: readonly Slot[], call: Call): Promise<void> {
    call.signal.addEventListener("abort", () => this.#changed.ring());
    while (this.isEarly(slots) && !call.abortReason) await this.#changed.wait(this.#settledAt - performance.now());
  }

  /** Lets every waiting call go on. */
  stop(): void {
    clearTimeout(this.#release);
    this.#settledAt = 0;
    this.#changed.ring();
  }
}
