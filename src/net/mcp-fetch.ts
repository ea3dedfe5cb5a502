import { ReadableStream } from "node:stream/web";
import type { FetchLike } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ErrorCode } from "@modelcontextprotocol/sdk/types.js";
import { LRUCache } from "lru-cache";
import { type Dispatcher, fetch, Headers, type RequestInit, Response } from "undici";
import { rootMessageOf } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { atMost } from "../system/caches.js";
import { upTo } from "./bounded.js";
import type { Connections } from "./connections.js";
import { EventReader, isEventStream, STREAM_HEADERS } from "./sse.js";

/** The SDK's message for a request whose connection has ended. Its code is not enough: servers use it for any error. */
const CLOSED = "Connection closed";
/** The id of an event of our own, after which there is nothing to resume. */
const GIVEN_UP = "meshctl-given-up";
const MAX_INTERRUPTED = 4096;

/** A request whose stream ended before its answer, and which the SDK is about to resume. */
interface Interrupted {
  id: unknown;
  /** The SDK tries twice. */
  lastTry: boolean;
}

/**
 * A `fetch` for the MCP SDK's client transports, over our connections. It bounds the size of answers. The SDK
 * would wait for ever for an answer whose stream has broken, so such a stream gets an error as its last event.
 */
export function mcpFetch(
  connections: Pick<Connections, "dispatch">,
  maxBytes: number,
  options: RequestInit = {},
): FetchLike {
  /** By the id of the last event. */
  const interrupted = new LRUCache<string, Interrupted>(atMost(MAX_INTERRUPTED));

  async function send(url: URL | string, init: RequestInit): Promise<Response> {
    const ask = (): Promise<Response> => fetch(url, { ...init, ...options, dispatcher: connections as Dispatcher });
    if (init.method === "POST") {
      const response = await ask();
      return bounded(response, () => JSON.parse(String(init.body)).id);
    }
    const lastEvent = new Headers(init.headers).get("last-event-id") ?? "";
    if (lastEvent === GIVEN_UP) {
      return new Response(null, { status: 405 });
    }
    const request = interrupted.get(lastEvent);
    // This is the session's own stream, not an answer. It lasts as long as the session, so it has no size limit.
    if (!request) {
      return ask();
    }

    try {
      const response = await ask();
      if (response.status >= 300 && response.status < 400) {
        return response;
      }
      if (!isStream(response)) {
        await response.body?.cancel();
        throw new Error(`HTTP ${response.status}`);
      }
      interrupted.delete(lastEvent);
      return bounded(response, () => request.id);
    } catch (error) {
      if (!request.lastTry) {
        request.lastTry = true;
        throw error;
      }
      interrupted.delete(lastEvent);
      const problem = `the answer broke off and could not be resumed (${rootMessageOf(error)})`;
      return new Response(errorEvent(request.id, problem), { headers: STREAM_HEADERS });
    }
  }

  function bounded(response: Response, requestId: () => unknown): Response {
    if (!response.body) {
      return response;
    }
    const body = upTo(maxBytes, response.body, "MCP_MESH_MAX_BODY_BYTES");
    return new Response(ReadableStream.from(isStream(response) ? answered(body, requestId) : body), response);
  }

  async function* answered(stream: AsyncIterable<Uint8Array>, requestId: () => unknown): AsyncGenerator<Uint8Array> {
    let settled = false;
    let lastEvent = "";
    let problem = "the answer ended without a result";
    const events = new EventReader(({ id, data }) => {
      const message = tryParseJson(data);
      settled ||= isObject(message) && ("result" in message || "error" in message);
      lastEvent = id || lastEvent;
    });
    try {
      for await (const chunk of stream) {
        events.write(Buffer.from(chunk));
        yield chunk;
      }
    } catch (error) {
      problem = rootMessageOf(error);
    }
    if (settled) {
      return;
    }
    // The SDK resumes a stream whose events have ids.
    if (lastEvent) {
      interrupted.set(lastEvent, { id: requestId(), lastTry: false });
    } else {
      yield errorEvent(requestId(), problem);
    }
  }

  // undici's own fetch goes with its pool. The two packages type the same Request and Response separately.
  return send as unknown as FetchLike;
}

function errorEvent(id: unknown, problem: string): Buffer {
  const error = { code: ErrorCode.ConnectionClosed, message: `${CLOSED}: ${problem}` };
  return Buffer.from(`\n\nid: ${GIVEN_UP}\ndata: ${JSON.stringify({ jsonrpc: "2.0", id, error })}\n\n`);
}

function isStream({ ok, headers }: Response): boolean {
  return ok && isEventStream({ "content-type": headers.get("content-type") ?? "" });
}
