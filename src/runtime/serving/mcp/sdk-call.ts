import { randomUUID } from "node:crypto";
import type { ServerResponse } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import {
  INTERNAL_ERROR,
  INVALID_PARAMS,
  type InputRequiredResult,
  isInputRequiredResult,
  ProtocolError,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import type { Backpressure } from "../../../net/backpressure.js";
import type { EndClient } from "../../../protocol/end-client.js";
import { codeOf, messageOf } from "../../../protocol/errors.js";
import { cannotBeAsked, describeFailure, FAILURE_KEY, RpcError, rpcErrorIn } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { withMetaContext } from "../../observing/propagation.js";
import type { Offering } from "../../offerings/offering.js";
import { type Channel, type Client, isAgent } from "../../request.js";
import type { AccessRules } from "../access.js";
import type { Inbound } from "../inbound.js";
import type { Notify } from "../remote-clients.js";
import type { Outcome, WaitingCalls } from "./questions.js";
import { holdSlotUntilRead } from "./responses.js";
import { serveRound, whenAborted } from "./sdk-round.js";
import { protocolErrorOf } from "./sdk-verbatim.js";
import { askInSession, type SessionState } from "./session-state.js";
import { answerToolCall, forClientOf2025, openToolCall } from "./tool-result.js";

/** Where a request came from. Over stdio there is only the client. */
export interface RequestSource {
  client: Client;
  response?: ServerResponse;
  backpressure?: Backpressure;
}

/** What one server of the SDK's is connected to. With neither option, that is a client of 2025 without a session. */
export interface SdkConnection {
  /** Set for a client of 2025 in a session. */
  session?: SessionState;
  /** Set for a client of MCP 2026-07-28. */
  waiting?: WaitingCalls;
  sourceOf(context: ServerContext): RequestSource;
}

/** By this time, the SDK has handed a result to the socket. */
const WRITTEN_AFTER_MS = 100;

/** The SDK's entrance: it serves the requests that the SDK has read, and gives their outcomes in the SDK's terms. */
export class SdkCalls {
  readonly #server: Server;
  readonly #inbound: Inbound;
  readonly #connection: SdkConnection;
  /** The SDK checks parameters by copying them, and its copy lacks unknown fields and a key named __proto__. */
  readonly #asSent = new WeakMap<AbortSignal, JsonObject>();
  /** It does the same to a tool's result, and rewrites some errors. A relay's outcomes go round it through this. */
  readonly #relayed = new WeakMap<AbortSignal, Outcome>();

  constructor(server: Server, inbound: Inbound, connection: SdkConnection) {
    this.#server = server;
    this.#inbound = inbound;
    this.#connection = connection;
  }

  /** Call this for each method that `callTool` or `relay` serves. */
  keepVerbatim(method: string): void {
    this.#server.use(method as "tools/call", async (request, context, next) => {
      const { signal } = context.mcpReq;
      this.#asSent.set(signal, request.params ?? {});
      const checked = await next(request, context);
      const outcome = this.#relayed.get(signal) ?? { result: checked };
      if ("error" in outcome) {
        throw outcome.error;
      }
      return outcome.result as typeof checked;
    });
  }

  /** A failure is a result too. */
  async callTool(context: ServerContext, offering: Offering): Promise<CallResult | InputRequiredResult> {
    const inbound = this.#inbound;
    const { signal } = context.mcpReq;
    const params = this.#asSent.get(signal) ?? {};
    const args = (params.arguments ?? {}) as JsonObject;
    const result = await this.#serve(
      context,
      offering,
      (client, channel) => openToolCall(inbound, offering, { client, args, channel, params }),
      (call) => answerToolCall(inbound, offering, call),
    );
    if (!offering.definition.relayed || isInputRequiredResult(result)) {
      return result;
    }

    const isForAgent = isAgent(this.#connection.sourceOf(context).client);
    const error = isForAgent ? undefined : rpcErrorIn(result);
    if (error) {
      this.#relayed.set(signal, { error: protocolErrorOf(error, this.#isModern) });
    } else {
      this.#relayed.set(signal, { result: isForAgent || this.#isModern ? result : forClientOf2025(result, offering) });
    }
    return { content: [] };
  }

  /** Runs a resource or a prompt. `present` makes the result of its value, and a failure is a JSON-RPC error. */
  read<Result>(
    context: ServerContext,
    offering: Offering,
    args: JsonObject,
    present: (value: unknown) => Result,
  ): Promise<Result | InputRequiredResult> {
    const inbound = this.#inbound;
    const params = this.#asSent.get(context.mcpReq.signal);
    return this.#serve(
      context,
      offering,
      (client, channel) => inbound.open(offering, { client, args, channel, params }),
      async (call) => present(await inbound.serve(offering, call)),
    );
  }

  /** Has the server behind a relay answer a request that is not for a tool. */
  relay(context: ServerContext, offering: Offering): Promise<unknown> {
    const { _meta, requestState, inputResponses, ...args } = this.#asSent.get(context.mcpReq.signal) ?? {};
    return this.read(context, offering, args, (result) => result);
  }

  /** For a request that runs no handler, but must not reveal what a guarded offering holds. */
  checkAccess(context: ServerContext, rules: AccessRules): void {
    const denial = this.#inbound.access.denial(rules, this.#connection.sourceOf(context).client.caller);
    if (denial) {
      throw new Error(denial);
    }
  }

  get #isModern(): boolean {
    return this.#connection.waiting !== undefined;
  }

  async #serve<Result>(
    context: ServerContext,
    offering: Offering,
    open: (client: Client, channel: Channel) => Call,
    answer: (call: Call) => Promise<Result>,
  ): Promise<Result | InputRequiredResult> {
    const { session, waiting, sourceOf } = this.#connection;
    const { client, response, backpressure } = sourceOf(context);
    const { id, signal, _meta } = context.mcpReq;
    const { channel, notify } = channelOf(context, backpressure);
    const run = async (call: Call): Promise<Result> => {
      try {
        return await answer(call);
      } catch (error) {
        throw asProtocolError(error, call, this.#isModern);
      } finally {
        if (response) {
          setTimeout(holdSlotUntilRead, WRITTEN_AFTER_MS, response, call, this.#inbound.admission).unref();
        }
      }
    };
    const openWith = (more: Channel): Call => open(withMetaContext(client, _meta), { ...channel, ...more });
    if (waiting) {
      return serveRound(context, offering, { channel, notify, waiting, open: openWith, run });
    }

    const call = openWith(
      session
        ? { endClient: session.endClientFor(this.#server, id, notify), ...askInSession(this.#server, id, signal) }
        : { endClient: this.#inbound.remoteClients.endClientOf(client, _meta, notify) ?? listenerOnly(notify) },
    );
    whenAborted(signal, () => call.callerLeft());
    return run(call);
  }
}

/** A client of 2025 without a session. It has declared nothing, and gets all log messages. */
function listenerOnly(notify: Notify): EndClient {
  return {
    description: { id: randomUUID(), capabilities: {}, logLevel: "debug" },
    ask: (question) => Promise.reject(cannotBeAsked(question)),
    notify,
  };
}

/** The SDK would send any error's `code` on, and JSON-RPC's must be a number. Ours goes in `data`. */
function asProtocolError(error: unknown, call: Call, isModern: boolean): ProtocolError {
  if (error instanceof ProtocolError) {
    return error;
  }
  if (error instanceof RpcError) {
    return protocolErrorOf(error.body, isModern);
  }
  const code = codeOf(error) === "INVALID_ARGUMENTS" ? INVALID_PARAMS : INTERNAL_ERROR;
  return new ProtocolError(code, messageOf(error), { [FAILURE_KEY]: describeFailure(error, call.origin) });
}

function channelOf(
  { mcpReq }: ServerContext,
  backpressure: Backpressure | undefined,
): { channel: Channel; notify: Notify } {
  /** The SDK queues without limit, so the socket sets the pace. It takes a turn for a message to get there. */
  const notify: Notify = async (notification) => {
    await mcpReq.notify(notification).catch(() => {});
    await nextTurn();
    await backpressure?.ready();
  };
  const channel: Channel = { congested: () => backpressure?.congested === true };
  const progressToken = mcpReq._meta?.progressToken;
  if (progressToken !== undefined) {
    channel.chunksOnly = mcpReq._meta?.[CHUNKS_ONLY_KEY] === true;
    channel.progress = (update) => notify({ method: "notifications/progress", params: { ...update, progressToken } });
  }
  return { channel, notify };
}
