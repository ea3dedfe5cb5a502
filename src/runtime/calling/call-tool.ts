import { CallFailure } from "../../net/pending-call.js";
import { messageOf } from "../../protocol/errors.js";
import { type Origin, RelayedError, readFailure, refusalIn, toolError } from "../../protocol/failures.js";
import type { JsonObject } from "../../protocol/json.js";
import { type CallResult, CHUNKS_ONLY_KEY, decodeResult, textOf, WholeResult } from "../../protocol/results.js";
import { Attempt, type Timeout } from "./attempt.js";
import type { Sending } from "./dependency-call.js";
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
  const pending = target.transport.call({
    name: tool,
    arguments: withHiddenArguments(args, sending, attempt, target),
    headers: attempt.headers,
    meta: request.streaming && !unstreamed ? { ...attempt.meta, [CHUNKS_ONLY_KEY]: true } : attempt.meta,
    maxBytes: target.maxBytes,
    onProgress: unstreamed ? undefined : sending.onProgress,
  });
  return attempt.complete(pending, (result) =>
    readResult(result, { agent: target.agentName, tool, ran: true }, request.whole),
  );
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

function readResult(result: CallResult, called: Origin, whole: boolean | undefined): unknown {
  if (result.isError) {
    const failure = readFailure(result._meta);
    const refusal = refusalIn(result);
    if (refusal !== undefined) {
      throw new CallFailure("refused", refusal, { status: 200, remote: failure });
    }
    throw whole ? new RelayedError(result) : toolError(textOf(result), failure, called);
  }
  if (whole) {
    return new WholeResult(result);
  }
  try {
    return decodeResult(result);
  } catch (error) {
    throw toolError(messageOf(error), undefined, called);
  }
}
