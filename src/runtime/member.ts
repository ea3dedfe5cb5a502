import { MeshError } from "../protocol/errors.js";
import { autorun } from "./autorun.js";
import type { AgentConfig } from "./config.js";
import { LiveDependencies } from "./live-dependencies.js";
import { inboundStep, type Middleware, type OutboundMiddleware, outboundStep } from "./middleware.js";
import type { Dependency, LiveDependency, ToolFor } from "./offerings/definitions.js";
import { Runtime } from "./runtime.js";

/** What agents and web apps have in common. */
export class MeshMember {
  /** @internal */
  readonly runtime: Runtime;
  readonly #dependencies: LiveDependencies;

  /** @internal */
  constructor(config: AgentConfig) {
    this.runtime = new Runtime(config);
    this.#dependencies = new LiveDependencies(this.runtime, () => this.startEarly());
    if (config.autoRun) {
      void autorun.schedule(this);
    }
  }

  /** The name, with a suffix that tells replicas apart. */
  get id(): string {
    return this.runtime.config.id;
  }

  get name(): string {
    return this.runtime.config.name;
  }

  /** Runs `middleware` around every handler, whenever that was added. The first one added is the outermost. */
  use(middleware: Middleware): this {
    this.runtime.inbound.use(inboundStep(checkFunction(middleware, "use")));
    return this;
  }

  /** Runs `middleware` around every call to a dependency, a model of the mesh, or a model's tool. */
  useOutbound(middleware: OutboundMiddleware): this {
    this.runtime.outbound.use(outboundStep(checkFunction(middleware, "useOutbound")));
    return this;
  }

  /** A dependency for code outside a handler, such as a timer. It is never null, and follows the mesh's changes. */
  dependency<const Declared extends Dependency>(dependency: Declared): ToolFor<Declared> & LiveDependency {
    return this.#dependencies.get(dependency) as ToolFor<Declared> & LiveDependency;
  }

  /** Resolves when it listens and has tried the registry once. If that is down, it joins later. */
  async start(): Promise<void> {
    // Under `meshctl start`, a stop signal must reach agents that were started by hand too.
    if (autorun.loading) {
      autorun.track(this);
    }
    await this.runtime.lifecycle.start();
    autorun.anyStarted = true;
  }

  /** Leaves the mesh, lets calls under way finish, and closes. It cannot be started again. */
  async stop(): Promise<void> {
    await this.runtime.lifecycle.stop();
    autorun.forget(this);
  }

  /**
   * For work that arrives before a member which runs by itself has started: starts it now, and waits for that.
   * Undefined if there is nothing to wait for.
   * @internal
   */
  startEarly(): Promise<void> | undefined {
    const { config, lifecycle } = this.runtime;
    const isDue = lifecycle.phase === "new" && config.autoRun && !autorun.suspended;
    return isDue || lifecycle.phase === "starting" ? this.start() : undefined;
  }
}

function checkFunction<Given>(middleware: Given, method: string): Given {
  if (typeof middleware === "function") {
    return middleware;
  }
  throw new MeshError(`${method}(): expected a function, such as async (call, next) => next().`, {
    code: "INVALID_CONFIG",
  });
}
