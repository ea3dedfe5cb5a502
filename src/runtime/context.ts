import { AsyncLocalStorage } from "node:async_hooks";
import type { IncomingHttpHeaders } from "node:http";
import type { Progress } from "../net/tool-call.js";
import { MeshError, TimeoutError } from "../protocol/errors.js";
import { budgetOf, HEADER, type HeaderMap } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { TYPE_KEY } from "../protocol/results.js";
import type { Caller } from "./access.js";
import type { Span } from "./observing/tracer.js";

export type McpLogLevel = "debug" | "info" | "notice" | "warning" | "error" | "critical" | "alert" | "emergency";

/** The call that the running code serves. */
export interface CallContext {
  /** Aborts when the caller goes away or its deadline passes. */
  readonly signal: AbortSignal;
  /** The request's headers, with names in lower case. */
  readonly headers: Readonly<IncomingHttpHeaders>;
  /** Undefined for a client that has neither proved nor said who it is. */
  readonly caller: Caller | undefined;
  readonly sessionId: string | undefined;
  /** Tells the caller how far the work is, if it asked to be told. */
  progress(progress: number, total?: number, message?: string): Promise<void>;
  /** Sends a log message to an MCP client that listens for them. */
  log(level: McpLogLevel, data: unknown): Promise<void>;
  /**
   * Asks an MCP client's user for input. Takes and gives the shapes of `elicitation/create`. For a 2026 client the
   * handler runs again from its start with the answer, which is found by `key`, or else by the order of asking.
   */
  elicit(params: JsonObject, key?: string): Promise<JsonObject>;
  /** Asks an MCP client's model in the same way, with the shapes of `sampling/createMessage`. */
  sample(params: JsonObject, key?: string): Promise<JsonObject>;
}

/** The way back to the caller while a call runs. It has only the members that this caller can hear. */
export interface Channel {
  progress?: (progress: Progress) => Promise<void>;
  /** The caller has fallen behind. A stream waits for it; reports that nobody awaits are dropped. */
  congested?: () => boolean;
  /** The caller reads a stream's chunks and has no use for their sum. */
  chunksOnly?: boolean;
  log?: CallContext["log"];
  elicit?: CallContext["elicit"];
  sample?: CallContext["sample"];
}

const NO_HEADERS: HeaderMap = Object.freeze({});

export class Call implements CallContext {
  /** On the monotonic clock. */
  readonly deadline: number | undefined;
  /** The hops that led here, this one included once its tool is known. */
  path: string;
  sessionId: string | undefined;
  /** The headers to pass on to dependencies. */
  propagated = NO_HEADERS;
  /** Set while the call is traced. */
  span: Span | undefined;
  /** Once the call is answered, work that it left running is no longer bound by it. */
  finished = false;
  abortReason: Error | undefined;
  #controller: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;
  #onAbort: Set<(reason: Error) => void> | undefined;

  constructor(
    public headers: IncomingHttpHeaders,
    readonly channel: Channel,
    readonly verifiedCaller?: Caller,
    /** From another tool of the same agent, to which access rules do not apply. */
    readonly local = false,
  ) {
    const budget = budgetOf(headers);
    this.deadline = budget === undefined ? undefined : performance.now() + budget;
    this.path = String(headers[HEADER.path] ?? "");
    const session = headers[HEADER.session];
    this.sessionId = typeof session === "string" ? (new URLSearchParams(`id=${session}`).get("id") ?? "") : undefined;
  }

  /** Made on first use, because most tools never ask and a signal is costly beside the rest of a call. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.abortReason) this.#controller.abort(this.abortReason);
      else if (this.deadline !== undefined && !this.finished) {
        const expire = (): void => this.abort(new TimeoutError("The caller's deadline has passed."));
        this.#timer = setTimeout(expire, Math.max(0, this.deadline - performance.now()));
      }
    }
    return this.#controller.signal;
  }

  get caller(): Caller | undefined {
    if (this.verifiedCaller) return this.verifiedCaller;
    const [name] =
      String(this.headers[HEADER.path] ?? "")
        .split(",")
        .at(-1)
        ?.split(":") ?? [];
    return name ? { name, verified: false } : undefined;
  }

  // These are getters so that they still work after `const { progress } = mesh.context()`.
  get progress(): CallContext["progress"] {
    return async (progress, total, message) => {
      if (this.finished || this.channel.congested?.()) return;
      await this.whileHeard(this.channel.progress?.({ progress, total, message, _meta: { [TYPE_KEY]: "progress" } }));
    };
  }

  get log(): CallContext["log"] {
    return async (level, data) => (this.finished ? undefined : this.whileHeard(this.channel.log?.(level, data)));
  }

  get elicit(): CallContext["elicit"] {
    return this.channel.elicit ?? (() => cannotAsk("input"));
  }

  get sample(): CallContext["sample"] {
    return this.channel.sample ?? (() => cannotAsk("a model's answer"));
  }

  /** Waits until the caller has taken a message, or the call is aborted: a caller that has frozen takes nothing more. */
  async whileHeard(sending: Promise<void> | undefined): Promise<void> {
    if (!sending || this.signal.aborted) return void sending?.catch(() => {});
    await new Promise((resolve, reject) => {
      this.onAbort(resolve);
      sending.then(resolve, reject).finally(() => this.offAbort(resolve));
    });
  }

  onAbort(listener: (reason: Error) => void): void {
    this.#onAbort ??= new Set();
    this.#onAbort.add(listener);
  }

  offAbort(listener: (reason: Error) => void): void {
    this.#onAbort?.delete(listener);
  }

  abort(reason: Error): void {
    if (this.finished || this.abortReason) return;
    this.abortReason = reason;
    this.#controller?.abort(reason);
    for (const listener of this.#onAbort ?? []) listener(reason);
  }

  finish(): void {
    this.finished = true;
    clearTimeout(this.#timer);
  }
}

async function cannotAsk(what: string): Promise<never> {
  throw new MeshError(`This caller cannot be asked for ${what}.`, {
    code: "UNSUPPORTED",
    hint: "Only an MCP client that declares the capability can be.",
  });
}

export function callerGone(): MeshError {
  return new MeshError("The caller went away.", { code: "CANCELLED" });
}

export const currentCall = new AsyncLocalStorage<Call>();

/** The call whose deadline and cancellation bind the running code. One that has been answered no longer does. */
export function liveCall(): Call | undefined {
  const call = currentCall.getStore();
  return call?.finished ? undefined : call;
}
