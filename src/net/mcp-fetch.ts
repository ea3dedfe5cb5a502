import { ReadableStream } from "node:stream/web";
import type { FetchLike } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ErrorCode, McpError } from "@modelcontextprotocol/sdk/types.js";
import { type Dispatcher, fetch, type RequestInit, Response } from "undici";
import { messageOf } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { upTo } from "./bounded.js";
import { EventReader, isEventStream } from "./sse.js";
import type { Connections } from "./transport.js";

/** The SDK's words for a request whose connection has ended. Their code alone is also any server's general error. */
const CLOSED = "Connection closed";

/** A `fetch` for the MCP SDK's client transports, over our connections. No answer is too large or fails to end. */
export function mcpFetch(
  connections: Pick<Connections, "dispatch">,
  maxBytes: number,
  options: RequestInit = {},
): FetchLike {
  const send = async (url: URL | string, init: RequestInit): Promise<Response> => {
    const response = await fetch(url, { ...init, ...options, dispatcher: connections as Dispatcher });
    // The stream that a GET opens lasts as long as the session, so its length says nothing.
    if (init.method !== "POST" || !response.body) return response;
    const body = upTo(maxBytes, response.body, "MCP_MESH_MAX_BODY_BYTES");
    const streamed = response.ok && isEventStream({ "content-type": response.headers.get("content-type") ?? "" });
    return new Response(ReadableStream.from(streamed ? answered(body, String(init.body)) : body), response);
  };
  // undici's own fetch goes with its pool. The two packages type the same Request and Response separately.
  return send as unknown as FetchLike;
}

/** Whether a request of the SDK's failed because its connection broke or its answer was cut short. */
export function wasCutOff(error: unknown): boolean {
  if (error instanceof McpError) return error.code === ErrorCode.ConnectionClosed && error.message.includes(CLOSED);
  return error instanceof TypeError && error.cause !== undefined;
}

/** The SDK goes on waiting when a stream ends without an answer, so such a stream gets an error as its last event. */
async function* answered(stream: AsyncIterable<Uint8Array>, request: string): AsyncGenerator<Uint8Array> {
  let [settled, problem] = [false, "the answer ended without a result"];
  const events = new EventReader(({ id, data }) => {
    const message = tryParseJson(data);
    // The SDK resumes a stream whose events have ids.
    settled ||= Boolean(id) || (isObject(message) && ("result" in message || "error" in message));
  });
  try {
    for await (const chunk of stream) {
      events.write(Buffer.from(chunk));
      yield chunk;
    }
  } catch (error) {
    problem = messageOf((error as Error).cause ?? error);
  }
  if (settled) return;
  const error = { code: ErrorCode.ConnectionClosed, message: `${CLOSED}: ${problem}` };
  yield Buffer.from(`\n\ndata: ${JSON.stringify({ jsonrpc: "2.0", id: JSON.parse(request).id, error })}\n\n`);
}
