import { UnavailableError } from "../protocol/errors.js";
import { Notifier } from "../system/waiting.js";
import type { Binding } from "./calling/binding.js";
import type { McpMeshTool } from "./calling/proxy-types.js";
import { parseDependency } from "./offerings/definition-checks.js";
import type { LiveDependency, ReadyOptions } from "./offerings/definitions.js";
import { DeclaredDependency } from "./offerings/dependency.js";
import { optionsOf, parseOptions, seconds, signalOption } from "./offerings/options.js";
import type { Runtime } from "./runtime.js";

type LiveProxy = McpMeshTool & LiveDependency;

/** The proxies that `agent.dependency()` gives. */
export class LiveDependencies {
  readonly #runtime: Runtime;
  readonly #startEarly: () => Promise<void> | undefined;
  /** By declaration, so that asking again, as a timer might, adds nothing. The catalog bounds how many there are. */
  readonly #proxies = new Map<string, LiveProxy>();
  readonly #changed = new Notifier();

  constructor(runtime: Runtime, startEarly: () => Promise<void> | undefined) {
    this.#runtime = runtime;
    this.#startEarly = startEarly;
    runtime.onStop(() => this.#changed.notify());
  }

  get(declared: unknown): LiveProxy {
    const spec = parseDependency(declared);
    const key = JSON.stringify(spec);
    const known = this.#proxies.get(key);
    if (known) {
      return known;
    }

    const { outbound, wiring, lifecycle } = this.#runtime;
    const dependency = new DeclaredDependency(outbound, spec, 0);
    const consumer = this.#runtime.consume(`dependency:${spec.capability}`, dependency);
    const { binding } = dependency;
    binding.onChange = () => this.#changed.notify();
    // An early call waits as a call to a handler does, which has no handler here to do it.
    binding.whenWired = (signal) => {
      const settle = (): Promise<void> | undefined =>
        wiring.isEarly(consumer) ? wiring.settle(consumer, signal) : undefined;
      return this.#startEarly()?.then(settle) ?? settle();
    };

    this.#runtime.onStop(() => {
      binding.whenWired = () => Promise.reject(lifecycle.stoppedError());
      binding.connect([]);
    });

    const proxy = Object.assign(dependency.proxy, { ready: (options?: ReadyOptions) => this.#ready(binding, options) });
    this.#proxies.set(key, proxy);
    return proxy;
  }

  async #ready(binding: Binding, options: ReadyOptions = {}): Promise<void> {
    const schema = optionsOf({ timeout: seconds.optional(), signal: signalOption.optional() });
    const { timeout, signal } = parseOptions(schema, options, "ready");
    const { lifecycle } = this.#runtime;
    const deadline = timeout === undefined ? undefined : performance.now() + timeout * 1000;
    // A failed start stops the agent, which ends the wait below. Whoever started it is told why.
    this.#startEarly()?.catch(() => {});

    while (!binding.connected) {
      signal?.throwIfAborted();
      if (lifecycle.stopping) {
        throw lifecycle.stoppedError();
      }
      const leftMs = deadline === undefined ? undefined : deadline - performance.now();
      if (leftMs !== undefined && leftMs <= 0) {
        const { name } = this.#runtime.config;
        const hint =
          lifecycle.phase === "new"
            ? `${name} has not been started. Call start().`
            : `\`meshctl audit ${name}\` says why.`;
        throw new UnavailableError(`"${binding.spec.capability}" has no provider after ${timeout} s.`, { hint });
      }
      await this.#changed.wait(leftMs, signal);
    }
  }
}
