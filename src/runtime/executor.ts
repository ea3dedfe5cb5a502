import { AccessDeniedError, codeOf, MeshError, messageOf } from "../protocol/errors.js";
import { pickHeaders, propagationRule, visibleArguments } from "../protocol/headers.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import {
  type CallResult,
  dependencyUnavailable,
  encodeResult,
  errorResult,
  textOf,
  WholeResult,
} from "../protocol/results.js";
import type { Logger } from "../system/log.js";
import { Bell } from "../system/waiting.js";
import type { Access } from "./access.js";
import type { AgentConfig } from "./config.js";
import { type Call, currentCall } from "./context.js";
import type { Tracer } from "./observing/tracer.js";
import type { Offering } from "./offering.js";
import { validate } from "./schemas.js";
import { isStream, sendStream } from "./serving/streams.js";
import type { Switchboard } from "./switchboard.js";

export const INVALID_ARGUMENTS = "INVALID_ARGUMENTS";
/** Ends a handler that will run again once its client has answered a question. */
export const INPUT_REQUIRED = "INPUT_REQUIRED";

export class MissingDependency extends MeshError {
  constructor(readonly capability: string) {
    super(`The required dependency "${capability}" has no provider.`, { code: "DEPENDENCY_UNAVAILABLE" });
  }
}

export interface ExecutorParts {
  config: AgentConfig;
  switchboard: Switchboard;
  access: Access;
  tracer: Tracer;
  log: Logger;
}

/** Runs an agent's handlers, whichever way a call came in. */
export class Executor {
  readonly #config: AgentConfig;
  readonly #switchboard: Switchboard;
  readonly #access: Access;
  readonly #tracer: Tracer;
  readonly #log: Logger;
  readonly #propagates: (name: string) => boolean;
  readonly #running = new Set<Call>();
  readonly #idle = new Bell();
  #draining = false;

  constructor({ config, switchboard, access, tracer, log }: ExecutorParts) {
    this.#tracer = tracer;
    this.#access = access;
    this.#config = config;
    this.#switchboard = switchboard;
    this.#log = log;
    this.#propagates = propagationRule(config.propagateHeaders);
  }

  /** Why a new call from outside should go to another replica, if it should. */
  get refusal(): string | undefined {
    if (this.#draining) return "shutting down";
    const { maxInFlight } = this.#config;
    return this.#running.size < maxInFlight ? undefined : `overloaded at ${maxInFlight} calls in flight`;
  }

  get inFlight(): number {
    return this.#running.size;
  }

  /** Answers `tools/call`. A failure is a result too, so this never rejects. */
  async callTool(offering: Offering, args: JsonObject, call: Call): Promise<CallResult> {
    const began = performance.now();
    let failure: string | undefined;
    this.#running.add(call);
    try {
      const value = await this.#invoke(offering, args, call);
      if (value instanceof WholeResult) {
        if (value.result.isError) failure = textOf(value.result);
        return value.result;
      }
      if (isStream(value)) return await currentCall.run(call, sendStream, value, call, this.#config.maxBodyBytes);
      if (offering.definition.outputSchema) return await structuredResult(offering, value);
      return encodeResult(value instanceof Uint8Array ? embedded(offering, value) : value);
    } catch (error) {
      failure = this.#noteFailure(offering, call, error);
      return error instanceof MissingDependency
        ? dependencyUnavailable(error.capability)
        : errorResult(messageOf(error));
    } finally {
      this.#finish(offering, call, began, failure);
    }
  }

  /** Runs a handler for its plain value, as reading a resource or getting a prompt does. */
  async run(offering: Offering, args: JsonObject, call: Call): Promise<unknown> {
    const began = performance.now();
    let failure: string | undefined;
    this.#running.add(call);
    try {
      return await this.#invoke(offering, args, call);
    } catch (error) {
      failure = this.#noteFailure(offering, call, error);
      throw error;
    } finally {
      this.#finish(offering, call, began, failure);
    }
  }

  /** Turns new calls away and waits for those under way. What is left after `timeoutMs` is aborted. */
  async drain(timeoutMs: number): Promise<void> {
    this.#draining = true;
    if (this.#running.size > 0) await this.#idle.wait(timeoutMs);
    if (this.#running.size > 0) this.#log.warn(`Shutting down with ${this.#running.size} calls unfinished`);
    for (const call of this.#running) call.abort(new MeshError("The agent is shutting down.", { code: "CANCELLED" }));
  }

  /** Gives the handler's value or a promise of it. It makes no promise of its own unless it has to wait. */
  #invoke(offering: Offering, given: JsonObject, call: Call): unknown {
    const { definition, slots } = offering;
    const denial = call.local ? undefined : this.#access.denial(offering, call.verifiedCaller);
    if (denial) throw new AccessDeniedError(denial);
    const args = this.#enter(offering, given, call);
    const execute = (checked: Awaited<ReturnType<typeof validate>>): unknown => {
      if ("problem" in checked) {
        throw new MeshError(`Invalid arguments for ${offering.name}: ${checked.problem}`, { code: INVALID_ARGUMENTS });
      }
      if (call.abortReason) throw call.abortReason;
      const missing = slots.find((slot) => slot.spec.required && !slot.connected);
      if (missing) throw new MissingDependency(missing.spec.capability);
      return currentCall.run(call, definition.execute, checked.value, ...slots.map((slot) => slot.injected));
    };

    const checked = definition.parameters ? validate(definition.parameters, args) : { value: args };
    if (!(checked instanceof Promise) && ("problem" in checked || !this.#switchboard.isEarly(offering)))
      return execute(checked);
    return this.#switchboard.settle(offering, call).then(async () => execute(await checked));
  }

  /** Fills in the call from what came with it, and returns the arguments without the mesh's hidden ones. */
  #enter(offering: Offering, given: JsonObject, call: Call): JsonObject {
    let args = given;
    if ("_mesh_headers" in given || "_trace_id" in given || "_parent_span" in given) {
      const { _mesh_headers, _trace_id, _parent_span } = given;
      const hidden = isObject(_mesh_headers) ? pickHeaders(_mesh_headers, this.#propagates) : {};
      const trace = pickHeaders({ "x-trace-id": _trace_id, "x-parent-span": _parent_span });
      call.headers = { ...hidden, ...trace, ...call.headers };
      args = visibleArguments(given);
    }
    for (const name in call.headers) {
      if (!this.#propagates(name)) continue;
      call.propagated = pickHeaders(call.headers, this.#propagates);
      break;
    }
    if (typeof args.session_id === "string") call.sessionId ??= args.session_id;
    else if (call.sessionId !== undefined && offering.takes("session_id"))
      args = { ...args, session_id: call.sessionId };
    call.path = call.path ? `${call.path},${offering.hop}` : offering.hop;
    call.span = this.#tracer.open(call.headers, "tool", offering.name);
    return args;
  }

  #finish(offering: Offering, call: Call, began: number, failure: string | undefined): void {
    offering.meter.record(began, failure !== undefined);
    call.span?.end(failure, offering.spanAttributes);
    call.finish();
    this.#running.delete(call);
    if (this.#draining && this.#running.size === 0) this.#idle.ring();
  }

  /** Logs what a handler threw, and returns its message unless it is no failure. */
  #noteFailure({ name }: Offering, call: Call, error: unknown): string | undefined {
    if (codeOf(error) === INPUT_REQUIRED) return undefined;
    if (call.abortReason) this.#log.debug(`${name} was aborted: ${call.abortReason.message}`);
    else if (error instanceof MeshError || !(error instanceof Error)) this.#log.warn(`${name}: ${messageOf(error)}`);
    else this.#log.error(`${name} threw ${error.stack}`);
    return messageOf(error);
  }
}

async function structuredResult(offering: Offering, value: unknown): Promise<CallResult> {
  const { outputSchema } = offering.definition;
  const checked = outputSchema ? await validate(outputSchema, value) : { value };
  if ("problem" in checked) {
    throw new MeshError(`The result of ${offering.name} breaks its outputSchema: ${checked.problem}`, {
      code: "INVALID_RESULT",
    });
  }
  const result = encodeResult(checked.value);
  if (!(await offering.schemas()).wrapsOutput) return { ...result, structuredContent: checked.value as JsonObject };
  const _meta = { ...result._meta, fastmcp: { wrap_result: true } };
  return { ...result, structuredContent: { result: checked.value ?? null }, _meta };
}

/** Bytes have no JSON form, so they travel as an embedded resource. */
function embedded({ name, definition }: Offering, bytes: Uint8Array): unknown {
  const { uri = `result:${encodeURIComponent(name)}`, mimeType = "application/octet-stream" } = definition;
  const resource = { uri, mimeType, blob: Buffer.from(bytes).toString("base64") };
  return { type: "multi_content", content: [{ type: "resource", resource }] };
}
