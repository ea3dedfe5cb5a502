import { AsyncLocalStorage } from "node:async_hooks";
import type { IncomingHttpHeaders } from "node:http";
import { callError } from "../protocol/call-errors.js";
import { LOG_MESSAGE, type Question } from "../protocol/end-client.js";
import { MeshError, TimeoutError, ToolError } from "../protocol/errors.js";
import { toJavaScript } from "../protocol/exact-json.js";
import { cannotBeAsked, type Origin, RpcError } from "../protocol/failures.js";
import { budgetOf, HEADER, type HeaderMap, pickHeaders } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { RPC_CODE } from "../protocol/json-rpc.js";
import { TYPE_KEY } from "../protocol/results.js";
import { Cancellation } from "../system/cancellation.js";
import type { CallContext, Caller } from "./context.js";
import type { InboundCall } from "./middleware.js";
import type { Span } from "./observing/span.js";
import { type Channel, type Client, handlerArguments, lastAgentIn, sessionOf, trustedHeaders } from "./request.js";

/** All that an entrance supplies for a call. */
export interface InboundRequest {
  client: Client;
  args: JsonObject;
  channel?: Channel;
  /** All of an MCP request's parameters, as they were sent. */
  params?: JsonObject;
  /** Calls a handler that does not take `(args, ...dependencies)`, such as a web route's. */
  invoke?(injected: unknown[], call: Call): unknown;
  /** Turns the handler's value into the entrance's answer. The call lasts until this is done, as a stream needs. */
  encode?(value: unknown, call: Call): unknown;
}

/** What a call is made to. */
export interface Callee {
  readonly agentName: string;
  readonly name: string;
  /** Its entry in a call's path. */
  readonly hop: string;
}

/** The code that ends a handler which will run again once its client has answered a question. It is no failure. */
export const INPUT_REQUIRED = "INPUT_REQUIRED";

const DEADLINE_SLACK_MS = 50;
const NO_HEADERS: HeaderMap = Object.freeze({});
const NO_CHANNEL: Channel = Object.freeze({});

/** A call that this agent serves. Handlers see it as `mesh.context()`. */
export class Call extends Cancellation implements InboundCall {
  readonly request: InboundRequest;
  readonly channel: Channel;
  readonly headers: IncomingHttpHeaders;
  /** The headers to pass on to dependencies. */
  readonly propagated: HeaderMap;
  readonly caller: Caller | undefined;
  readonly sessionId: string | undefined;
  /** On the monotonic clock. */
  readonly deadline: number | undefined;
  /** The hops that led here, this one included. */
  readonly path: string;
  args: JsonObject;
  /** Set while the call is traced. */
  span: Span | undefined;
  /** The W3C baggage to pass on to dependencies. */
  baggage: string | undefined;
  /** Set by an entrance whose answer reports a failure although nothing was thrown. */
  failure: string | undefined;
  handlerStarted = false;
  /** The handler has ended. Work that it left running is no longer bound by this call. */
  finished = false;
  /** Answers the caller with an error while the handler still runs. Set once the call has been admitted. */
  answerEarly: ((error: unknown) => void) | undefined;
  readonly #callee: Callee;
  #controller: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;
  #onFinish: Set<() => void> | undefined;

  constructor(callee: Callee, request: InboundRequest, propagates: (header: string) => boolean) {
    super();
    const { client, args, channel = NO_CHANNEL } = request;
    const headers = trustedHeaders(client, args, propagates);
    const budget = budgetOf(headers);
    const earlierHops = String(headers[HEADER.path] ?? "");
    const claimedName = lastAgentIn(earlierHops);

    this.#callee = callee;
    this.request = request;
    this.channel = channel;
    this.headers = headers;
    this.propagated = Object.keys(headers).some(propagates) ? pickHeaders(headers, propagates) : NO_HEADERS;
    this.caller = client.caller ?? (claimedName ? { name: claimedName, verified: false } : undefined);
    this.sessionId = sessionOf(client, headers, args);
    this.deadline = budget === undefined ? undefined : performance.now() + budget;
    this.path = earlierHops ? `${earlierHops},${callee.hop}` : callee.hop;
    this.args = handlerArguments(args);
  }

  get tool(): string {
    return this.#callee.name;
  }

  get traceId(): string | undefined {
    return this.span?.traceId;
  }

  /** This tool, as the place where an error began. */
  get origin(): Origin {
    return { agent: this.#callee.agentName, tool: this.tool, ran: this.handlerStarted };
  }

  /** Made on first use, because most tools never ask and a signal is costly beside the rest of a call. */
  get signal(): AbortSignal {
    if (this.#controller) {
      return this.#controller.signal;
    }
    this.#controller = new AbortController();
    if (this.abortReason) {
      this.#controller.abort(this.abortReason);
    } else if (this.deadline !== undefined && !this.finished) {
      this.#timer = setTimeout(() => this.expire(), Math.max(0, this.deadline - performance.now()));
    }
    return this.#controller.signal;
  }

  // These are getters so that they still work after `const { progress } = mesh.context()`.
  get progress(): CallContext["progress"] {
    return async (progress, total, message) => {
      if (this.finished || this.channel.congested?.()) {
        return;
      }
      await this.untilSent(this.channel.progress?.({ progress, total, message, _meta: { [TYPE_KEY]: "progress" } }));
    };
  }

  get log(): CallContext["log"] {
    return async (level, data) => {
      if (!this.finished) {
        await this.untilSent(this.channel.endClient?.notify({ method: LOG_MESSAGE, params: { level, data } }));
      }
    };
  }

  get elicit(): CallContext["elicit"] {
    return this.channel.elicit ?? ((params, key) => this.#askFromAfar({ method: "elicitation/create", params, key }));
  }

  get sample(): CallContext["sample"] {
    return (
      this.channel.sample ?? ((params, key) => this.#askFromAfar({ method: "sampling/createMessage", params, key }))
    );
  }

  /** Asks the end client. The question is withdrawn when this call ends, or when `signal` aborts. */
  async ask(question: Question, signal?: AbortSignal): Promise<JsonObject> {
    const { endClient } = this.channel;
    this.throwIfAborted();
    if (!endClient || this.finished) {
      throw cannotBeAsked(question);
    }
    const withdrawn = new AbortController();
    const withdraw = (): void => withdrawn.abort(this.abortReason);
    this.onAbort(withdraw);
    this.onFinish(withdraw);
    try {
      return await endClient.ask(question, signal ? AbortSignal.any([signal, withdrawn.signal]) : withdrawn.signal);
    } finally {
      this.offAbort(withdraw);
      this.offFinish(withdraw);
    }
  }

  /** The same for a handler. If that lets the error pass, it is the tool's failure, and no error of the protocol. */
  async #askFromAfar(question: Question): Promise<JsonObject> {
    try {
      return toJavaScript(await this.ask(question)) as JsonObject;
    } catch (error) {
      if (!(error instanceof RpcError)) {
        throw error;
      }
      const { code, message } = error.body;
      if (code === RPC_CODE.methodNotFound) {
        throw new MeshError(message, {
          code: "UNSUPPORTED",
          hint: "Only an MCP client that declares the capability can be.",
        });
      }
      throw new ToolError(error.message);
    }
  }

  /** Waits until the caller has taken a message. A frozen caller never does, so an abort ends the wait too. */
  async untilSent(sending: Promise<void> | undefined): Promise<void> {
    if (!sending) {
      return;
    }
    if (this.signal.aborted) {
      sending.catch(() => {});
      return;
    }
    await new Promise((resolve, reject) => {
      this.onAbort(resolve);
      sending.then(resolve, reject).finally(() => this.offAbort(resolve));
    });
  }

  override abort(reason: Error): void {
    if (this.finished) {
      return;
    }
    super.abort(reason);
    this.#controller?.abort(reason);
  }

  expire(): void {
    this.abort(new TimeoutError("The caller's deadline has passed."));
  }

  /** A caller that times out closes its connection at about our deadline, and perhaps just before it. */
  callerLeft(): void {
    if (this.finished) {
      return;
    }
    if (this.deadline !== undefined && performance.now() > this.deadline - DEADLINE_SLACK_MS) {
      this.expire();
    } else {
      this.abort(callError("CANCELLED", "The caller went away."));
    }
  }

  onFinish(listener: () => void): void {
    this.#onFinish ??= new Set();
    this.#onFinish.add(listener);
  }

  offFinish(listener: () => void): void {
    this.#onFinish?.delete(listener);
  }

  finish(): void {
    this.finished = true;
    if (this.#timer) {
      clearTimeout(this.#timer);
    }
    for (const listener of this.#onFinish ?? []) {
      listener();
    }
  }
}

export const currentCall = new AsyncLocalStorage<Call>();

/** The call whose deadline and cancellation bind the running code. One that has finished no longer does. */
export function liveCall(): Call | undefined {
  const call = currentCall.getStore();
  return call?.finished ? undefined : call;
}
