import type { Refusal } from "../../protocol/call-errors.js";
import { propagationRule } from "../../protocol/headers.js";
import type { Logger } from "../../system/log.js";
import { Call, type InboundRequest } from "../call.js";
import { compose, type Handler } from "../chain.js";
import type { AgentConfig } from "../config.js";
import type { WiringTable } from "../membership/wiring-table.js";
import type { Tracer } from "../observing/tracer.js";
import type { Offering } from "../offerings/offering.js";
import type { Client } from "../request.js";
import type { Access } from "./access.js";
import { Admission } from "./admission.js";
import { RefusalLog } from "./refusal-log.js";
import { RemoteClients } from "./remote-clients.js";
import type { InboundScope, InboundStep } from "./step.js";
import { admit } from "./steps/admit.js";
import { awaitDependencies } from "./steps/await-dependencies.js";
import { checkAccess } from "./steps/check-access.js";
import { observe } from "./steps/observe.js";
import { runInContext } from "./steps/run-in-context.js";
import { validateArguments } from "./steps/validate-arguments.js";
import { Watchdog } from "./watchdog.js";

/** What every call passes through on its way to a handler. The steps up to `admit` never wait. */
const STEPS: readonly InboundStep[] = [observe, checkAccess, admit, runInContext, validateArguments, awaitDependencies];

interface InboundParts {
  config: AgentConfig;
  log: Logger;
  tracer: Tracer;
  access: Access;
  wiring: WiringTable;
}

/** The one way in. An entrance opens a call, has it served, and writes the outcome in its own protocol. */
export class Inbound {
  readonly config: AgentConfig;
  readonly access: Access;
  readonly admission: Admission;
  readonly watchdog: Watchdog;
  readonly refusals: RefusalLog;
  readonly remoteClients = new RemoteClients();
  readonly #scope: Omit<InboundScope, "offering">;
  readonly #propagates: (header: string) => boolean;
  readonly #steps = [...STEPS];
  #chains = new WeakMap<Offering, Handler<Call>>();

  constructor({ config, log, tracer, access, wiring }: InboundParts) {
    const admission = new Admission(config.maxInFlight);
    const watchdog = new Watchdog(admission, log);
    const refusals = new RefusalLog(log);
    this.config = config;
    this.access = access;
    this.admission = admission;
    this.watchdog = watchdog;
    this.refusals = refusals;
    this.#scope = { log, tracer, access, admission, watchdog, refusals, wiring };
    this.#propagates = propagationRule(config.propagateHeaders);
  }

  /** Adds a step to every offering's chain, just before the handler. */
  use(step: InboundStep): void {
    this.#steps.push(step);
    this.#chains = new WeakMap();
  }

  open(offering: Offering, request: InboundRequest): Call {
    return new Call(offering, request, this.#propagates);
  }

  /**
   * Runs a call through its chain. If it is not admitted, this throws a `Refusal` at once, so that the entrance can
   * still answer with an HTTP status. Everything else is the promise's outcome.
   */
  serve(offering: Offering, call: Call): Promise<unknown> {
    let chain = this.#chains.get(offering);
    if (!chain) {
      chain = compose(this.#steps, { ...this.#scope, offering }, callHandler(offering));
      this.#chains.set(offering, chain);
    }
    return chain(call) as Promise<unknown>;
  }

  /** Asks only whether there is room, for an entrance that must choose its HTTP status before it knows the offering. */
  refusalFor(name: string, client: Client): Refusal | undefined {
    const callee = { agentName: this.config.name, name, hop: "" };
    const call = new Call(callee, { client, args: {} }, this.#propagates);
    const refusal = this.admission.refusalFor(call);
    if (refusal) {
      call.span = this.#scope.tracer.open(call.headers, "tool", name);
      this.refusals.record(call, refusal);
    }
    return refusal;
  }

  /** Turns new calls away and waits for those under way. What is left after `timeoutMs` is aborted. */
  drain(timeoutMs: number): Promise<void> {
    this.admission.close();
    return this.watchdog.drain(timeoutMs);
  }
}

/** The end of every chain. */
function callHandler({ definition: { execute }, parameters }: Offering): Handler<Call> {
  return (call) => {
    call.throwIfAborted();
    const { invoke } = call.request;
    const injected = parameters.map((injectable) => injectable.inject(call));
    call.handlerStarted = true;
    return invoke ? invoke(injected, call) : execute(call.args, ...injected);
  };
}
