import { providersOf, type ResolvedDependency, type Wiring } from "../protocol/wiring.js";
import type { Logger } from "../system/log.js";
import { Bell } from "../system/waiting.js";
import type { Slot } from "./calling/slot.js";
import type { ToolSet } from "./calling/tool-set.js";
import type { Catalog } from "./catalog.js";
import type { AgentConfig } from "./config.js";
import type { Call } from "./context.js";
import type { Offering } from "./offering.js";

/** How long after an outage the providers have to check back in before they count as gone. */
const REJOIN_GRACE_MS = 30_000;

/** Connects an agent's dependencies to the providers that the registry names, and holds early calls until it has. */
export class Switchboard {
  readonly #catalog: Catalog;
  readonly #config: AgentConfig;
  readonly #log: Logger;
  readonly #changed = new Bell();
  /** Those that keep their providers for now, even if the registry knows of none. */
  readonly #held = new Set<Slot | ToolSet>();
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
    const entry = <T>(byTool: Record<string, T> | undefined, name: string): T | undefined =>
      byTool && Object.hasOwn(byTool, name) ? byTool[name] : undefined;
    for (const { name, slots, selection } of this.#catalog.all) {
      for (const [position, slot] of slots.entries()) {
        const answer = entry(wiring.dependencies_resolved, name)?.[position];
        // An answer to an earlier registration may be about another dependency.
        if (answer?.capability === slot.spec.capability) this.#connect(name, slot, answer);
      }
      if (selection.provider) this.#connect(name, selection.provider, entry(wiring.llm_providers, name));
      const tools = entry(wiring.llm_tools, name);
      if (tools) selection.tools?.connect(tools, this.#held.has(selection.tools), wiring.full_filters?.includes(name));
    }
    this.#changed.ring();
  }

  #connect(tool: string, slot: Slot, answer: ResolvedDependency | undefined): void {
    const providers = providersOf(answer);
    if (providers.length === 0 && this.#held.has(slot)) return;
    this.#held.delete(slot);
    const before = slot.describe();
    slot.connect(providers);
    if (slot.describe() !== before) this.#log.info(`${tool}: ${slot.spec.capability} → ${slot.describe()}`);
  }

  /** A registry that has lost its memory knows of no providers until they too have noticed. Keep ours meanwhile. */
  holdWiring(): void {
    for (const { slots, selection } of this.#catalog.all) {
      for (const holder of [...slots, selection.provider, selection.tools]) if (holder) this.#held.add(holder);
    }
    clearTimeout(this.#release);
    this.#release = setTimeout(() => {
      this.#held.clear();
      this.apply(this.#latest);
    }, REJOIN_GRACE_MS).unref();
  }

  /** Whether a call to this offering is early, and should `settle` first. */
  isEarly(offering: Offering): boolean {
    if (!offering.consumes || performance.now() >= this.#settledAt) return false;
    const awaited = (slot: Slot): boolean => !slot.connected && (this.#config.settleAll || slot.spec.required === true);
    return this.#awaitingAnswer || offering.allSlots.some(awaited);
  }

  async settle(offering: Offering, call: Call): Promise<void> {
    call.signal.addEventListener("abort", () => this.#changed.ring());
    while (this.isEarly(offering) && !call.abortReason) await this.#changed.wait(this.#settledAt - performance.now());
  }

  /** Lets every waiting call go on. */
  stop(): void {
    clearTimeout(this.#release);
    this.#settledAt = 0;
    this.#changed.ring();
  }
}
