import { EndClientLink } from "../../net/end-client-link.js";
import { CallFailure, type PendingCall } from "../../net/pending-call.js";
import { CLIENT_KEY, type EndClient } from "../../protocol/end-client.js";
import { messageOf } from "../../protocol/errors.js";
import { toJavaScript } from "../../protocol/exact-json.js";
import { type Origin, RelayedError, readFailure, refusalIn, toolError } from "../../protocol/failures.js";
import type { JsonObject } from "../../protocol/json.js";
import type { Notification } from "../../protocol/json-rpc.js";
import { decodeResult, decodeStructured } from "../../protocol/plain-value.js";
import { type CallResult, CHUNKS_ONLY_KEY, textOf, WholeResult } from "../../protocol/results.js";
import { warnOfRounding } from "../rounding.js";
import { Attempt, type Timeout } from "./attempt.js";
import type { OutboundRequest, Sending } from "./dependency-call.js";
import { endClientFor } from "./end-client.js";
import type { Target } from "./targets.js";

/** For an exit whose request differs from one provider to the next. */
export interface ToolCallOverrides {
  tool?: string;
  args?: JsonObject;
  timeout?: Timeout;
  /** The provider is to send its result whole, although the caller reads a stream. */
  unstreamed?: boolean;
}

/** One attempt at a `tools/call`. */
export function callTool(sending: Sending, target: Target, overrides: ToolCallOverrides = {}): Promise<unknown> {
  const { request } = sending.call;
  const { tool = request.tool ?? target.tool, args = sending.call.args, timeout, unstreamed } = overrides;
  const attempt = new Attempt(sending, target, tool, timeout);
  const { relayed } = request;
  const endClient = endClientFor(sending.call, target);
  const link = endClient && new EndClientLink(endClient, target.transport, (error) => pending.abort(error));
  const pending = target.transport.call({
    name: tool,
    arguments: relayed?.isMethod ? args : withHiddenArguments(args, sending, attempt, target),
    fields: relayed?.fields,
    isMethod: relayed?.isMethod,
    headers: attempt.headers,
    meta: metaOf(request, attempt, target.provider.native && endClient, request.streaming === true && !unstreamed),
    maxBytes: target.maxBytes,
    onProgress: unstreamed ? undefined : sending.onProgress,
    onNotification: link && ((notification) => passOn(notification, link, pending)),
  });
  const outcome = attempt.complete(pending, (result) => readResult(result, request, target, tool));
  if (!link) {
    return outcome;
  }
  // At once, because the client is told that its questions are withdrawn on a stream that a cancellation ends.
  sending.cancellation.onAbort(() => link.close());
  return outcome.finally(() => link.close());
}

function metaOf(
  { relayed }: OutboundRequest,
  attempt: Attempt,
  client: EndClient | undefined,
  chunksOnly: boolean,
): JsonObject | undefined {
  if (!relayed && !client && !chunksOnly) {
    return attempt.meta;
  }
  const meta = { ...relayed?.meta, ...attempt.meta };
  if (client) {
    meta[CLIENT_KEY] = client.description;
  }
  if (chunksOnly) {
    meta[CHUNKS_ONLY_KEY] = true;
  }
  return Object.keys(meta).length > 0 ? meta : undefined;
}

function passOn(notification: Notification, link: EndClientLink, pending: PendingCall): void {
  const taken = link.receive(notification);
  if (taken) {
    pending.pause();
    void taken.then(() => pending.resume());
  }
}

/** MCP Mesh's TypeScript tools see passed-on headers and trace ids only among their arguments. */
function withHiddenArguments(
  args: JsonObject,
  { headers }: Sending,
  { span }: Attempt,
  { provider }: Target,
): JsonObject {
  let sent = args;
  if (Object.keys(headers).length > 0) {
    sent = { ...sent, _mesh_headers: headers };
  }
  if (span?.sampled && !provider.native) {
    sent = { ...sent, _trace_id: span.traceId, _parent_span: span.spanId };
  }
  return sent;
}

function readResult(result: CallResult, request: OutboundRequest, target: Target, tool: string): unknown {
  const { whole, structured, relayed, reader } = request;
  const called: Origin = { agent: target.agentName, tool, ran: true };
  if (result.isError && !relayed?.isMethod) {
    const failure = readFailure(result._meta);
    const refusal = refusalIn(result);
    if (refusal !== undefined) {
      throw new CallFailure("refused", refusal, { status: 200, remote: failure });
    }
    reader?.onError(result);
    throw whole ? new RelayedError(result) : toolError(textOf(result), failure, called);
  }
  if (whole) {
    return new WholeResult(result);
  }
  try {
    if (reader) {
      return reader.decode(result);
    }
    const value = structured ? decodeStructured(result) : decodeResult(result);
    return toJavaScript(value, (written) => warnOfRounding(target.breaker.log, `The result of ${tool}`, written));
  } catch (error) {
    throw toolError(messageOf(error), undefined, called);
  }
}
