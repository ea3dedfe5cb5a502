import type { ServerResponse } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import {
  INTERNAL_ERROR,
  INVALID_PARAMS,
  type InputRequiredResult,
  ProtocolError,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import type { Backpressure } from "../../../net/backpressure.js";
import { codeOf, messageOf } from "../../../protocol/errors.js";
import { describeFailure, FAILURE_KEY } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { withMetaContext } from "../../observing/propagation.js";
import type { Offering } from "../../offerings/offering.js";
import type { Channel, Client } from "../../request.js";
import type { Inbound } from "../inbound.js";
import { askInSession, Questions } from "./questions.js";
import { holdSlotUntilRead } from "./responses.js";
import { answerToolCall, openToolCall } from "./tool-result.js";

/** Where a request came from. Over stdio there is only the client. */
export interface RequestSource {
  client: Client;
  response?: ServerResponse;
  backpressure?: Backpressure;
}

/** What one server of the SDK's is connected to. */
export interface SdkConnection {
  /** The client speaks MCP 2026-07-28. */
  modern: boolean;
  /** A session's subscribed URIs. Only a session has them. */
  subscriptions?: Set<string>;
  sourceOf(context: ServerContext): RequestSource;
}

/** By this time, the SDK has handed a result to the socket. */
const WRITTEN_AFTER_MS = 100;

/** The SDK's entrance: it serves the requests that the SDK has read, and gives their outcomes in the SDK's terms. */
export class SdkCalls {
  readonly #server: Server;
  readonly #inbound: Inbound;
  readonly #connection: SdkConnection;

  constructor(server: Server, inbound: Inbound, connection: SdkConnection) {
    this.#server = server;
    this.#inbound = inbound;
    this.#connection = connection;
  }

  /** A failure is a result too. */
  callTool(context: ServerContext, offering: Offering, args: JsonObject): Promise<CallResult | InputRequiredResult> {
    const inbound = this.#inbound;
    return this.#serve(
      context,
      (client, channel) => openToolCall(inbound, offering, client, args, channel),
      (call) => answerToolCall(inbound, offering, call),
    );
  }

  /** Runs a resource or a prompt. `present` makes the result of its value, and a failure is a JSON-RPC error. */
  read<Result>(
    context: ServerContext,
    offering: Offering,
    args: JsonObject,
    present: (value: unknown) => Result,
  ): Promise<Result | InputRequiredResult> {
    const inbound = this.#inbound;
    return this.#serve(
      context,
      (client, channel) => inbound.open(offering, { client, args, channel }),
      async (call) => present(await inbound.serve(offering, call)),
    );
  }

  /** For a request that runs no handler, but must not reveal what a guarded offering holds. */
  checkAccess(context: ServerContext, { definition }: Offering): void {
    const denial = this.#inbound.access.denial(definition, this.#connection.sourceOf(context).client.caller);
    if (denial) {
      throw new Error(denial);
    }
  }

  /** If the handler needs an answer from the client first, that question is the result. */
  async #serve<Result>(
    context: ServerContext,
    open: (client: Client, channel: Channel) => Call,
    answer: (call: Call) => Promise<Result>,
  ): Promise<Result | InputRequiredResult> {
    const { modern, subscriptions, sourceOf } = this.#connection;
    const { client, response, backpressure } = sourceOf(context);
    const { mcpReq } = context;
    const { id, signal } = mcpReq;
    const questions = modern ? new Questions(mcpReq.requestState(), mcpReq.inputResponses) : undefined;
    const { elicit, sample } = questions ?? (subscriptions ? askInSession(this.#server, id, signal) : {});
    const call = open(withMetaContext(client, mcpReq._meta), {
      ...channelOf(context, backpressure),
      elicit,
      sample,
    });

    if (signal.aborted) {
      call.callerLeft();
    }
    signal.addEventListener("abort", () => call.callerLeft());
    try {
      const result = await answer(call);
      return questions?.pending ?? result;
    } catch (error) {
      if (questions?.pending) {
        return questions.pending;
      }
      throw asProtocolError(error, call);
    } finally {
      if (response) {
        setTimeout(holdSlotUntilRead, WRITTEN_AFTER_MS, response, call, this.#inbound.admission).unref();
      }
    }
  }
}

/** The SDK would send any error's `code` on, and JSON-RPC's must be a number. Ours goes in `data`. */
function asProtocolError(error: unknown, call: Call): ProtocolError {
  if (error instanceof ProtocolError) {
    return error;
  }
  const code = codeOf(error) === "INVALID_ARGUMENTS" ? INVALID_PARAMS : INTERNAL_ERROR;
  return new ProtocolError(code, messageOf(error), { [FAILURE_KEY]: describeFailure(error, call.origin) });
}

function channelOf({ mcpReq }: ServerContext, backpressure: Backpressure | undefined): Channel {
  /** The SDK queues without limit, so the socket sets the pace. It takes a turn for a message to get there. */
  const paced = async (sending: Promise<void>): Promise<void> => {
    await sending.catch(() => {});
    await nextTurn();
    await backpressure?.ready();
  };
  const channel: Channel = {
    congested: () => backpressure?.congested === true,
    log: (level, data) => paced(mcpReq.log(level, data)),
  };
  const progressToken = mcpReq._meta?.progressToken;
  if (progressToken !== undefined) {
    channel.chunksOnly = mcpReq._meta?.[CHUNKS_ONLY_KEY] === true;
    channel.progress = (update) =>
      paced(mcpReq.notify({ method: "notifications/progress", params: { ...update, progressToken } }));
  }
  return channel;
}
