import type { PendingCall, ToolCallRequest } from "../../net/pending-call.js";
import { MeshError } from "../../protocol/errors.js";
import { type HeaderMap, isValidHeader, pickHeaders } from "../../protocol/headers.js";
import type { Identity } from "../../protocol/identity.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import type { CallResult, Progress } from "../../protocol/results.js";
import type { Cancellation } from "../../system/cancellation.js";
import { type Call, currentCall } from "../call.js";
import type { AgentConfig } from "../config.js";
import type { Caller } from "../context.js";
import type { OutboundCall } from "../middleware.js";
import type { Span } from "../observing/span.js";
import type { RelayedFields } from "../request.js";
import type { Binding } from "./binding.js";
import type { Picker } from "./failover.js";
import type { CallOptions } from "./proxy-types.js";
import type { Target } from "./targets.js";

/** For an exit that needs more of a result than its value, and leaves that value to middleware as it is. */
export interface ResultReader {
  /** Gives the call's value. */
  decode(result: CallResult): unknown;
  /** Is shown a result that is about to be thrown as a tool's error. */
  onError(result: CallResult): void;
}

/** All that an exit supplies for a call. */
export interface OutboundRequest extends CallOptions {
  args: JsonObject;
  /** Another tool of the same agent than the one that the dependency names, or an MCP method. */
  tool?: string;
  sessionId?: string;
  /** The provider of another entity whose model asked for this call. */
  askedBy?: Identity;
  /** The span that the attempts belong under, if it is not that of the call being served. */
  span?: Span;
  /** The call's value is an async iterable of its chunks. */
  streaming?: boolean;
  /** The value is a WholeResult, and a tool's error is a RelayedError or an RpcError. */
  whole?: boolean;
  /** The value is the result's structured content. */
  structured?: boolean;
  reader?: ResultReader;
  /** For a relay: what its client sent beside the arguments. The client gets the provider's log messages too. */
  relayed?: RelayedFields & Pick<ToolCallRequest, "isMethod">;
  /** For a relay, in place of `onProgress`. The provider is held back until the promise resolves. */
  relayProgress?: (progress: Progress) => Promise<void>;
  /** It changes nothing at the provider, so it may be repeated anywhere and needs no session. */
  readOnly?: boolean;
  /** In place of the dependency's own choice of provider. */
  picker?: Picker<Target>;
  /** In place of one `tools/call` at the provider. */
  attempt?(sending: Sending, target: Target): Promise<unknown>;
}

/** What an attempt may use of the call that it is part of. */
export interface Sending {
  readonly call: DependencyCall;
  readonly config: AgentConfig;
  readonly cancellation: Cancellation;
  readonly sessionId: string | undefined;
  /** The propagated headers and the call's own. */
  readonly headers: HeaderMap;
  /** Part of a stream has reached its reader. */
  readonly delivered: boolean;
  readonly onProgress: ((progress: Progress) => void) | undefined;
  /** The attempt under way. */
  pending: PendingCall<unknown> | undefined;
  /** Counts an attempt, and opens its span if the call is traced. */
  beginAttempt(operation: string): Span | undefined;
  /** Whether the attempt under way could be given up for one at another provider. */
  canMoveOn(): boolean;
}

/** A call that this agent makes.  */
export class DependencyCall implements OutboundCall {
  readonly binding: Binding;
  readonly request: OutboundRequest;
  /** The call being served, whose deadline and cancellation bind this one. One that has finished does not count. */
  readonly parent: Call | undefined;
  args: JsonObject;
  headers: HeaderMap;
  readonly #self: () => Caller;

  constructor(binding: Binding, request: OutboundRequest, self: () => Caller) {
    const served = currentCall.getStore();
    this.binding = binding;
    this.request = request;
    this.parent = served?.finished ? undefined : served;
    this.args = request.args;
    // Work that a finished call left running still carries that call's headers.
    this.headers = { ...served?.propagated, ...(request.headers && pickHeaders(request.headers)) };
    this.#self = self;
  }

  get capability(): string {
    return this.binding.spec.capability;
  }

  get tool(): string {
    return this.request.tool ?? this.binding.targets[0]?.tool ?? this.capability;
  }

  get caller(): Caller {
    return this.#self();
  }
}

/** Throws unless these can be sent. */
export function checkSendable(
  capability: string,
  args: unknown,
  headers: HeaderMap | undefined,
): asserts args is JsonObject {
  if (!isObject(args)) {
    throw cannotCall(capability, "arguments must be one object, such as { city }");
  }
  for (const name in headers) {
    if (!isValidHeader(name, headers[name])) {
      throw cannotCall(capability, `the header "${name}" is not valid HTTP`);
    }
  }
}

export function cannotCall(capability: string, problem: string): MeshError {
  return new MeshError(`Cannot call "${capability}": ${problem}.`, { code: "INVALID_INPUT" });
}
