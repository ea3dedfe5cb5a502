import { compileSelector, rank } from "../../protocol/selection.js";
import type { Candidate } from "../../protocol/selector.js";
import type { Provider, Wiring } from "../../protocol/wiring.js";
import { Notifier } from "../../system/waiting.js";
import type { Binding } from "../calling/binding.js";
import type { AgentConfig } from "../config.js";
import type { Catalog } from "../offerings/catalog.js";
import { DeclaredDependency } from "../offerings/dependency.js";
import { bindingsOf, type Consumer, needsWiring } from "../offerings/injectable.js";

type OwnTool = Candidate & { provider: Provider };

/** How long after an outage the providers have to register again before they count as gone. */
const REJOIN_GRACE_MS = 30_000;

/** Connects an agent's injectables to the providers that the registry names, and holds early calls until it has. */
export class WiringTable {
  readonly #catalog: Catalog;
  readonly #config: AgentConfig;
  readonly #changed = new Notifier();
  #graceTimer: NodeJS.Timeout | undefined;
  #latest: Wiring = {};
  /** Until this time, on the monotonic clock, a call may wait for its wiring. */
  #settledAt = 0;
  #awaitingAnswer = true;

  constructor(catalog: Catalog, config: AgentConfig) {
    this.#catalog = catalog;
    this.#config = config;
  }

  /** The registry is about to be asked about dependencies that it has not seen. */
  expectAnswer(): void {
    this.#awaitingAnswer = true;
    this.#settledAt = performance.now() + this.#config.settleMs;
  }

  /** The registry has answered, or has failed to. */
  answered(): void {
    this.#awaitingAnswer = false;
    this.#changed.notify();
  }

  apply(wiring: Wiring): void {
    this.#latest = wiring;
    for (const { name, injectables } of this.#catalog.consumers) {
      for (const { wired } of injectables) {
        wired?.connect(wiring, name);
      }
    }
    this.#changed.notify();
  }

  /** A registry that has lost its data knows of no providers until they register again. We keep ours meanwhile. */
  keepThroughOutage(): void {
    this.#keepProviders(true);
    clearTimeout(this.#graceTimer);
    this.#graceTimer = setTimeout(() => {
      this.#keepProviders(false);
      this.apply(this.#latest);
    }, REJOIN_GRACE_MS).unref();
  }

  /**
   * Connects dependencies to the agent's own tools, which works before the registry answers and without one. After a
   * change to the catalog, only the dependencies that it concerns are looked at.
   */
  connectOwnTools(changed?: Consumer): void {
    const ownTools = new Map<string, OwnTool[]>();
    for (const consumer of this.#catalog.consumers) {
      for (const dependency of consumer.injectables) {
        if (!(dependency instanceof DeclaredDependency)) {
          continue;
        }
        const { capability } = dependency.binding.spec;
        if (changed && changed !== consumer && changed.capability !== capability) {
          continue;
        }
        const offered = ownTools.get(capability) ?? this.#ownToolsFor(capability);
        ownTools.set(capability, offered);
        this.#connectLocally(
          dependency.binding,
          offered.filter(({ provider }) => provider.function_name !== consumer.name),
        );
      }
    }
    this.#changed.notify();
  }

  /** Whether a call that uses this consumer's injectables should `settle` first. */
  isEarly(consumer: Consumer): boolean {
    if (performance.now() >= this.#settledAt || !needsWiring(consumer)) {
      return false;
    }
    const isAwaited = ({ connected, spec }: Binding): boolean =>
      !connected && (this.#config.settleAll || spec.required === true);
    return this.#awaitingAnswer || bindingsOf(consumer).some(isAwaited);
  }

  async settle(consumer: Consumer, signal: AbortSignal | undefined): Promise<void> {
    while (this.isEarly(consumer) && !signal?.aborted) {
      await this.#changed.wait(this.#settledAt - performance.now(), signal);
    }
  }

  /** Lets every waiting call go on. */
  stop(): void {
    clearTimeout(this.#graceTimer);
    this.#settledAt = 0;
    this.#changed.notify();
  }

  #keepProviders(keep: boolean): void {
    for (const { injectables } of this.#catalog.consumers) {
      for (const { wired } of injectables) {
        wired?.keepProviders(keep);
      }
    }
  }

  #connectLocally(binding: Binding, ownTools: OwnTool[]): void {
    if (binding.targets.every(({ local }) => local)) {
      const { ranked } = rank(compileSelector<OwnTool>(binding.spec, this.#config.namespace), ownTools);
      binding.connect(ranked.map(({ candidate }) => candidate.provider));
      return;
    }
    // The registry's ranking stands, less any tool of ours that has been removed.
    binding.setTargets(binding.targets.filter(({ local, tool }) => !local || this.#catalog.callable(tool)));
  }

  #ownToolsFor(capability: string): OwnTool[] {
    const { id, name: agent_name, namespace } = this.#config;
    const offerings = this.#catalog.all.filter((offering) => offering.capability === capability);
    return offerings.map(({ name, definition: { tags, version } }) => {
      const provider = { agent_id: id, agent_name, endpoint: `stdio://${id}`, function_name: name, capability };
      return { agentId: id, namespace, capability, tags, version, registeredAt: 0, provider };
    });
  }
}
