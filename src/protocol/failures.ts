// How a failure crosses from one agent to the next. Its text stays what MCP Mesh's clients expect, and its meaning
// travels beside the text as data.
import { type CallErrorCode, MissingDependency, Refusal } from "./call-errors.js";
import { MeshError, messageOf, type RemoteFailure, ToolError } from "./errors.js";
import { readExactJson, toJavaScript, writeJson } from "./exact-json.js";
import { asText, isObject, type JsonObject, readJson } from "./json.js";
import { RPC_CODE, type RpcErrorBody, readRpcError } from "./json-rpc.js";
import { LIMITS } from "./limits.js";
import { type CallResult, errorResult, textOf } from "./results.js";

/** The key of a failure in a result's `_meta`, in a JSON-RPC error's `data`, and in an A2A task's `metadata`. */
export const FAILURE_KEY = "meshctl/error";

/** The key of a server's JSON-RPC error in the `_meta` of the result that stands for it between agents. */
export const RPC_ERROR_KEY = "meshctl/rpc-error";

/** The tool at which an error began. */
export type Origin = Pick<RemoteFailure, "agent" | "tool" | "ran">;

export interface WireFailure extends RemoteFailure {
  /** Set only by the agent that turned the call away. A hop that passes the error on has run, and leaves it out. */
  refused?: true;
}

/** Errors with these codes stop the waiting, not the work. */
const INCONCLUSIVE = new Set<unknown>(["TIMEOUT", "OUTCOME_UNKNOWN", "CANCELLED"] satisfies CallErrorCode[]);

const origins = new WeakMap<object, Origin>();

/** Notes which provider an error of ours is about, for a handler that lets it pass on to its own caller. */
export function withOrigin<Thrown extends MeshError>(error: Thrown, origin: Origin): Thrown {
  origins.set(error, origin);
  return error;
}

/** An error result from another server, which a gateway or a bridge passes on untouched. */
export class RelayedError extends ToolError {
  readonly result: CallResult;

  constructor(result: CallResult) {
    super(textOf(result));
    this.result = result;
  }
}

/** A JSON-RPC error from another server or client, which is passed on with its code and data. */
export class RpcError extends ToolError {
  readonly body: RpcErrorBody;

  constructor(body: RpcErrorBody) {
    super(`MCP error ${body.code}: ${body.message}`);
    this.body = body;
  }
}

const ASKED_FOR = new Map([
  ["elicitation/create", "input"],
  ["sampling/createMessage", "a model's answer"],
  ["roots/list", "its roots"],
]);

/** The answer to a question whose client has not declared the capability for it, or that has no client. */
export function cannotBeAsked({ method }: { method: string }): RpcError {
  const message = `This caller cannot be asked for ${ASKED_FOR.get(method)}.`;
  return new RpcError({ code: RPC_CODE.methodNotFound, message });
}

/** The JSON-RPC error that this result stands for. An MCP client gets that in its place. */
export function rpcErrorIn({ isError, _meta }: CallResult): RpcErrorBody | undefined {
  const sent = isError ? _meta?.[RPC_ERROR_KEY] : undefined;
  return sent === undefined ? undefined : readRpcError(sent);
}

/** Describes what a call ended with. It began `here`, unless it came out of a call to another tool. */
export function describeFailure(error: unknown, here: Origin): WireFailure {
  if (error instanceof ToolError && error.remote) {
    return { ...error.remote, data: boundedData(error.remote.data) };
  }
  if (error instanceof RpcError) {
    return { code: String(error.body.code), data: boundedData(error.body.data), hint: undefined, ...here };
  }
  const code = isObject(error) ? boundedText(error.code, LIMITS.nameLength) : undefined;
  const ran = here.ran && INCONCLUSIVE.has(code) ? "maybe" : here.ran;
  if (!(error instanceof MeshError)) {
    return { code, data: undefined, hint: undefined, ...here, ran };
  }

  const details = {
    code,
    data: boundedData(error.data),
    hint: boundedText(error.hint, LIMITS.errorDataBytes),
    retryAfter: secondsIn(error.retryAfter),
  };
  if (error instanceof Refusal) {
    return { ...details, ...here, ran: false, refused: true };
  }
  return { ...details, ...here, ran, ...origins.get(error) };
}

/** The answer to a `tools/call` that ended with this error. */
export function failureResult(error: unknown, here: Origin): CallResult {
  if (error instanceof RelayedError) {
    return error.result;
  }
  const text = error instanceof MissingDependency ? JSON.stringify(missingDependencyBody(error)) : messageOf(error);
  const _meta: JsonObject = { [FAILURE_KEY]: describeFailure(error, here) };
  if (error instanceof RpcError) {
    _meta[RPC_ERROR_KEY] = error.body;
  }
  return { ...errorResult(text), _meta };
}

/** MCP Mesh's form of this refusal, for a result's text and for a web route's body. */
export function missingDependencyBody({ capability }: MissingDependency): JsonObject {
  return { error: "dependency_unavailable", capability };
}

/** Reads the failure that a peer put under `FAILURE_KEY`. Whatever is of the wrong type is left out. */
export function readFailure(container: unknown): WireFailure | undefined {
  const sent = isObject(container) ? container[FAILURE_KEY] : undefined;
  if (!isObject(sent)) {
    return undefined;
  }
  const agent = boundedText(sent.agent, LIMITS.nameLength);
  const tool = boundedText(sent.tool, LIMITS.nameLength);
  if (agent === undefined || tool === undefined) {
    return undefined;
  }

  const failure: WireFailure = {
    code: boundedText(sent.code, LIMITS.nameLength),
    data: boundedData(sent.data),
    hint: boundedText(sent.hint, LIMITS.errorDataBytes),
    agent,
    tool,
    ran: typeof sent.ran === "boolean" ? sent.ran : "maybe",
  };
  const retryAfter = secondsIn(sent.retryAfter);
  if (retryAfter !== undefined) {
    failure.retryAfter = retryAfter;
  }
  if (sent.refused === true) {
    failure.refused = true;
  }
  return failure;
}

/** Why the provider turned the call away, if that is what this error result says. */
export function refusalIn(result: CallResult): string | undefined {
  const failure = readFailure(result._meta);
  if (failure && !failure.refused) {
    return undefined;
  }
  // MCP Mesh's agents, and meshctl 0.1's, say this only in the text.
  const body = readJson(textOf(result)).value;
  if (isObject(body) && body.error === "dependency_unavailable") {
    return `it lacks its dependency "${asText(body.capability)}"`;
  }
  return failure ? textOf(result) : undefined;
}

/** The error that a caller gets. For a provider that sent no failure, all that is known is who was `called`. */
export function toolError(message: string, failure: WireFailure | undefined, called: Origin): ToolError {
  const { refused: _, ...remote } = failure ?? { code: undefined, data: undefined, hint: undefined, ...called };
  remote.data = toJavaScript(remote.data);
  return new ToolError(message || "The tool failed without a message.", remote);
}

function boundedText(value: unknown, maxLength: number): string | undefined {
  return typeof value === "string" ? value.slice(0, maxLength) : undefined;
}

function secondsIn(value: unknown): number | undefined {
  return typeof value === "number" && value >= 0 && value <= LIMITS.seconds ? value : undefined;
}

/** Data that cannot be sent is left out, so that the rest of the error still arrives. */
function boundedData(data: unknown): unknown {
  try {
    const text: string | undefined = writeJson(data);
    if (text === undefined || Buffer.byteLength(text) > LIMITS.errorDataBytes) {
      return undefined;
    }
    return readExactJson(text, LIMITS.errorDataDepth).value;
  } catch {
    return undefined;
  }
}
