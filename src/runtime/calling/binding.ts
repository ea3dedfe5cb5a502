import { randomUUID } from "node:crypto";
import { type Provider, providersOf, type ResolvedDependency } from "../../protocol/wiring.js";
import type { Logger } from "../../system/log.js";
import { Meter } from "../observing/meter.js";
import { Balancer } from "./balancer.js";
import type { Picker } from "./failover.js";
import type { DependencySpec } from "./policy.js";
import { NEVER_CANARY, replicasFor } from "./replicas.js";
import type { Target, Targets } from "./targets.js";

/** One dependency, and the providers that serve it now. It picks among them for a call that has no session. */
export class Binding implements Picker<Target> {
  readonly spec: DependencySpec;
  readonly meter = new Meter();
  /** The session of calls that must keep to one replica and name no session themselves. */
  readonly ownSessionId: string = randomUUID();
  /** Best first. */
  targets: readonly Target[] = [];
  /** It ignores an answer that has no provider, until it has had one that does. */
  keepsProviders = false;
  onChange: (() => void) | undefined;
  /** For a binding that is used outside handlers: what a call must wait for, if it comes before the wiring. */
  whenWired: ((signal: AbortSignal | undefined) => Promise<void> | undefined) | undefined;
  readonly #factory: Targets;
  readonly #log: Logger;
  readonly #balancer = new Balancer();

  constructor(spec: DependencySpec, factory: Targets, log: Logger) {
    this.spec = spec;
    this.#factory = factory;
    this.#log = log;
  }

  get connected(): boolean {
    return this.targets.length > 0;
  }

  /** Takes the registry's answer, and logs a change under the consumer's name. */
  update(answer: ResolvedDependency | undefined, consumer: string): void {
    const providers = providersOf(answer);
    if (providers.length === 0 && this.keepsProviders) {
      return;
    }
    this.keepsProviders = false;
    const before = this.#summary();
    this.connect(providers);
    const after = this.#summary();
    if (after !== before) {
      this.#log.info(`${consumer}: ${this.spec.capability} → ${after}`);
    }
  }

  connect(providers: readonly Provider[]): void {
    this.setTargets(providers.flatMap((provider) => this.#factory.create(provider, this.spec) ?? []));
  }

  setTargets(targets: readonly Target[]): void {
    this.targets = targets;
    this.onChange?.();
  }

  pick(tried: ReadonlySet<string>): Target | undefined {
    return this.pickAmong(untried(this.targets, tried), tried);
  }

  /** If every breaker is open, the best target is tried all the same: to refuse would lose the call for certain. */
  pickAmong(targets: readonly Target[], tried: ReadonlySet<string>): Target | undefined {
    if (targets.length <= 1) {
      return targets[0];
    }
    const draw = tried.size === 0 ? Math.random() * 100 : NEVER_CANARY;
    return this.#balancer.pick(replicasFor(targets, draw)) ?? targets[0];
  }

  hasAlternative(tried: ReadonlySet<string>): boolean {
    return untried(this.targets, tried).some(({ breaker }) => breaker.state !== "open");
  }

  #summary(): string {
    const [best, ...others] = this.targets;
    if (!best) {
      return "no provider";
    }
    return others.length > 0 ? `${best.agentId} (and ${others.length} more)` : best.agentId;
  }
}

export function untried(targets: readonly Target[], tried: ReadonlySet<string>): readonly Target[] {
  return tried.size === 0 ? targets : targets.filter(({ key }) => !tried.has(key));
}
