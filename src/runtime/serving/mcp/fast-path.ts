import type { ServerResponse } from "node:http";
import { Refusal } from "../../../protocol/call-errors.js";
import { failureResult } from "../../../protocol/failures.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../../protocol/results.js";
import { withMetaContext } from "../../observing/propagation.js";
import type { Channel, Client } from "../../request.js";
import type { Dialect } from "./dialect.js";
import type { McpParts } from "./parts.js";
import type { PlainCall } from "./plain-call.js";
import { holdSlotUntilRead, sendRefusal } from "./responses.js";
import { openToolCall } from "./tool-result.js";

/** Serves a plain call from any kind of client, on `node:http` alone. */
export function answerPlainCall(
  { inbound, forApplications }: McpParts,
  plain: PlainCall,
  client: Client,
  response: ServerResponse,
  dialect: Dialect,
): Promise<void> | undefined {
  const { id, offering, args, meta, params } = plain;
  const channel = channelOf(plain, dialect);
  const call = openToolCall(inbound, offering, { client: withMetaContext(client, meta), args, channel, params });

  const holdSlot = (): undefined => void holdSlotUntilRead(response, call, inbound.admission);
  const sendResult = (result: unknown): Promise<void> | undefined => {
    dialect.release?.();
    const sending = dialect.finish(result as CallResult);
    return sending ? sending.then(holdSlot) : holdSlot();
  };
  const sendFailure = (error: unknown): Promise<void> | undefined => {
    const canSendStatus = !forApplications && !response.headersSent;
    if (canSendStatus && error instanceof Refusal && dialect.refusesByStatus(error)) {
      dialect.release?.();
      sendRefusal(response, id, error, call.origin);
      return undefined;
    }
    return sendResult(failureResult(error, call.origin));
  };

  let outcome: Promise<unknown>;
  try {
    outcome = inbound.serve(offering, call);
  } catch (refusal) {
    return sendFailure(refusal);
  }
  dialect.begin(call);
  return outcome.then(sendResult, sendFailure);
}

function channelOf({ progressToken, meta }: PlainCall, { reply, endClient, elicit, sample }: Dialect): Channel {
  const channel: Channel = { endClient, elicit, sample, congested: () => reply.congested };
  if (progressToken !== undefined) {
    channel.chunksOnly = meta[CHUNKS_ONLY_KEY] === true;
    channel.progress = (update) =>
      reply.notify({ method: "notifications/progress", params: { ...update, progressToken } });
  }
  return channel;
}
