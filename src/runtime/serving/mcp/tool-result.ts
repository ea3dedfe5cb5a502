// What a handler's value becomes in MCP. The fast path, the SDK's server and local calls all answer through this.
import { callError } from "../../../protocol/call-errors.js";
import { failureResult } from "../../../protocol/failures.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { type CallResult, encodeResult, type MultiContent, TYPE_KEY, WholeResult } from "../../../protocol/results.js";
import type { Call, InboundRequest } from "../../call.js";
import type { Offering } from "../../offerings/offering.js";
import { type Schema, validate } from "../../offerings/schemas.js";
import { chunkText, isStream, readStream } from "../../streams.js";
import type { Inbound } from "../inbound.js";

/** Opens a `tools/call`. Serving it gives a CallResult. */
export function openToolCall(inbound: Inbound, offering: Offering, request: InboundRequest): Call {
  request.encode = (value, call) => toolResult(value, call, offering, inbound.config.maxBodyBytes);
  return inbound.open(offering, request);
}

/** Serves a call for an entrance at which a refusal or a failure is a result too. It never rejects. */
export async function answerToolCall(inbound: Inbound, offering: Offering, call: Call): Promise<CallResult> {
  try {
    return (await inbound.serve(offering, call)) as CallResult;
  } catch (error) {
    return failureResult(error, call.origin);
  }
}

function toolResult(
  value: unknown,
  call: Call,
  offering: Offering,
  maxBytes: number,
): CallResult | Promise<CallResult> {
  const { outputSchema } = offering.definition;
  // What a handler gives once it has been aborted may be only a part.
  call.throwIfAborted();
  if (value instanceof WholeResult) {
    return value.result;
  }
  if (isStream(value)) {
    return sendStream(value, call, maxBytes);
  }
  if (outputSchema) {
    return structuredResult(value, outputSchema, offering);
  }
  return encodeResult(value instanceof Uint8Array ? embeddedResource(value, offering) : value);
}

/**
 * Sends each chunk as a progress notification, and pulls the next only when the caller can take it.
 * The result is the joined text, or the list of chunks if any is not a string.
 */
async function sendStream(stream: AsyncIterable<unknown>, call: Call, maxBytes: number): Promise<CallResult> {
  const { channel } = call;
  const kept: unknown[] = [];
  let keptBytes = 0;
  let count = 0;
  for await (const chunk of readStream(stream, call.signal)) {
    const message = chunkText(chunk);
    if (!channel.chunksOnly) {
      keptBytes += Buffer.byteLength(message) + 1;
      if (keptBytes > maxBytes) {
        const problem = `The stream is over the limit of ${maxBytes} bytes for one result (MCP_MESH_MAX_BODY_BYTES).`;
        throw callError("TOO_LARGE", `${problem} Read it with stream().`);
      }
      kept.push(chunk);
    }
    count++;
    const _meta = { [TYPE_KEY]: typeof chunk === "string" ? "string" : "json" };
    await call.untilSent(channel.progress?.({ progress: count, message, _meta }));
  }
  call.throwIfAborted();
  if (channel.chunksOnly) {
    return encodeResult(null);
  }
  return encodeResult(kept.every((chunk) => typeof chunk === "string") ? kept.join("") : kept);
}

async function structuredResult(value: unknown, schema: Schema, offering: Offering): Promise<CallResult> {
  const checked = await validate(schema, value);
  if ("problem" in checked) {
    throw callError("INVALID_RESULT", `The result of ${offering.name} breaks its outputSchema: ${checked.problem}`);
  }
  // MCP Mesh's agents spell out `isError` beside structured content, and suites written for them assert on it.
  const result = { ...encodeResult(checked.value), isError: false };
  const { wrapsOutput } = await offering.schemas();
  if (!wrapsOutput) {
    return { ...result, structuredContent: checked.value as JsonObject };
  }
  const _meta = { ...result._meta, fastmcp: { wrap_result: true } };
  return { ...result, structuredContent: { result: checked.value ?? null }, _meta };
}

/** Bytes have no JSON form, so they travel as an embedded resource. */
function embeddedResource(bytes: Uint8Array, { name, definition }: Offering): MultiContent {
  const { uri = `result:${encodeURIComponent(name)}`, mimeType = "application/octet-stream" } = definition;
  const resource = { uri, mimeType, blob: Buffer.from(bytes).toString("base64") };
  return { type: "multi_content", content: [{ type: "resource", resource }] };
}

/**
 * A relayed tool's result for a client of 2025, to which structured content is always an object. The SDK lists such a
 * tool's output schema in the same wrapping.
 */
export function forClientOf2025(result: CallResult, { definition: { listed } }: Offering): CallResult {
  const { content, structuredContent } = result;
  const describesObject = (listed?.outputSchema?.type ?? "object") === "object";
  if (structuredContent === undefined || (describesObject && isObject(structuredContent))) {
    return result;
  }
  const asText = content.some(({ type }) => type === "text") ? [] : encodeResult(structuredContent).content;
  return { ...result, content: [...content, ...asText], structuredContent: { result: structuredContent } };
}
