import type { Logger } from "../../system/log.js";
import { compose, type Handler } from "../chain.js";
import type { AgentConfig } from "../config.js";
import type { Caller } from "../context.js";
import type { Tracer } from "../observing/tracer.js";
import { isStream } from "../streams.js";
import { Binding } from "./binding.js";
import { DependencyCall, type OutboundRequest } from "./dependency-call.js";
import { Dispatch, type OutboundScope } from "./dispatch.js";
import type { DependencySpec } from "./policy.js";
import { Sessions } from "./sessions.js";
import { awaitWiring, limitHops, type OutboundStep } from "./steps.js";
import { readChunks } from "./stream.js";
import type { Targets } from "./targets.js";

/** What every call passes through, once, before its attempts begin. */
const STEPS: readonly OutboundStep[] = [limitHops, awaitWiring];

interface OutboundParts {
  config: AgentConfig;
  log: Logger;
  tracer: Tracer;
  targets: Targets;
  /** This agent, as its providers see it. */
  self(): Caller;
}

/** The one way out. Dependencies, resources and prompts, a model's turns and tools, and the gateway all take it. */
export class Outbound {
  readonly targets: Targets;
  readonly sessions: Sessions;
  readonly #parts: OutboundParts;
  readonly #scope: OutboundScope;
  readonly #steps = [...STEPS];
  #chain: Handler<DependencyCall>;

  constructor(parts: OutboundParts) {
    const { config, tracer, targets } = parts;
    this.targets = targets;
    this.sessions = new Sessions(config.sessionTtlMs);
    this.#parts = parts;
    this.#scope = { config, tracer, sessions: this.sessions };
    this.#chain = this.#compose();
  }

  /** Adds a step to the chain, just before the attempts. */
  use(step: OutboundStep): void {
    this.#steps.push(step);
    this.#chain = this.#compose();
  }

  /** A binding without providers. An injectable connects it. */
  bind(spec: DependencySpec): Binding {
    return new Binding(spec, this.targets, this.#parts.log);
  }

  call(binding: Binding, request: OutboundRequest): Promise<unknown> {
    try {
      return Promise.resolve(this.#chain(new DependencyCall(binding, request, this.#parts.self)));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The chunks of a streaming tool. The call is made when the first chunk is asked for. */
  async *stream(binding: Binding, request: OutboundRequest): AsyncGenerator<unknown, void> {
    const value = await this.call(binding, { ...request, streaming: true });
    if (isStream(value)) {
      yield* value;
    } else if (value !== undefined && value !== null) {
      // Middleware has answered with a plain value.
      yield value;
    }
  }

  #compose(): Handler<DependencyCall> {
    const scope = this.#scope;
    return compose(this.#steps, scope, (call) =>
      call.request.streaming ? readChunks(call, scope) : new Dispatch(call, scope).run(),
    );
  }
}
