import { callError } from "../protocol/call-errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import { ArgumentCopy } from "./argument-copy.js";
import type { Step } from "./chain.js";
import type { CallContext, Caller } from "./context.js";

// biome-ignore lint/suspicious/noExplicitAny: one middleware serves every tool, and `unknown` would force a cast at each use
type AnyValue = any;

/** A call that this agent is about to serve. It also has everything that `mesh.context()` has. */
export interface InboundCall extends CallContext {
  /** The name of the tool, resource, prompt or web route. */
  readonly tool: string;
  /** The arguments, already validated. Change or replace them before `next()`; they are not validated again. */
  args: Record<string, AnyValue>;
}

/** A call that this agent is about to make. */
export interface OutboundCall {
  /** The capability of the dependency. */
  readonly capability: string;
  /** The tool's name at the best provider, or an MCP method such as `"resources/read"`. */
  readonly tool: string;
  /** A copy of the arguments, as they will be sent. Change or replace it before `next()`. */
  args: Record<string, AnyValue>;
  /** This agent, which is who the provider will see. */
  readonly caller: Caller;
  /** The propagated headers and the call's own, with names in lower case. Change them before `next()`. */
  headers: HeaderMap;
}

/** Runs the rest of the chain, and gives its value. For a stream, that value is an async iterable of the chunks. */
export type Next = () => Promise<AnyValue>;

/** Runs around each handler. What it returns is the result. If it returns nothing, the outcome of `next()` stands. */
export type Middleware = (call: InboundCall, next: Next) => unknown;

/** The same around each call that the agent makes, once for all of that call's attempts. */
export type OutboundMiddleware = (call: OutboundCall, next: Next) => unknown;

// Middleware gets a plain object with the documented fields, so that it can log or copy one without our internals.

/** @internal */
export function inboundStep<Call extends InboundCall>(middleware: Middleware): Step<Call, unknown> {
  return (rest) => (call) => {
    const { tool, args, caller, headers, sessionId, traceId, progress, log, elicit, sample } = call;
    const view: InboundCall = {
      tool,
      args,
      caller,
      headers,
      sessionId,
      traceId,
      progress,
      log,
      elicit,
      sample,
      get signal() {
        return call.signal;
      },
    };
    return runMiddleware(middleware, view, () => {
      call.args = view.args;
      return rest(call);
    });
  };
}

/** @internal */
export function outboundStep<Call extends OutboundCall>(middleware: OutboundMiddleware): Step<Call, unknown> {
  return (rest) => (call) => {
    const { capability, tool, caller, args: given } = call;
    // The arguments belong to the code that made the call, so middleware gets a copy. It is made on first use.
    let copy: ArgumentCopy | undefined;
    let own: OutboundCall["args"] | undefined;
    const view: OutboundCall = {
      capability,
      tool,
      caller,
      headers: { ...call.headers },
      get args() {
        if (!own) {
          copy = new ArgumentCopy(given);
          own = copy.args;
        }
        return own;
      },
      set args(replacement) {
        own = replacement;
      },
    };
    return runMiddleware(middleware, view, () => {
      call.args = own && copy ? copy.toSend(own) : (own ?? given);
      call.headers = view.headers;
      return rest(call);
    });
  };
}

async function runMiddleware<View extends { tool: string }>(
  middleware: (call: View, next: Next) => unknown,
  view: View,
  rest: () => unknown,
): Promise<unknown> {
  let latest: Promise<unknown> | undefined;
  const runRest = async (): Promise<unknown> => rest();
  const next = (): Promise<unknown> => {
    latest = runRest();
    return latest;
  };

  const returned = await middleware(view, next);
  if (returned !== undefined) {
    return returned;
  }
  if (!latest) {
    throw callError("INVALID_RESULT", `Middleware neither called next() nor answered the call to ${view.tool}.`, {
      hint: "Return next(), or a value. To answer with nothing, return null.",
    });
  }
  return latest;
}
