import { AsyncLocalStorage } from "node:async_hooks";
import type { ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { KEEPALIVE_MS, STREAM_HEADERS } from "../../net/sse.js";
import { messageOf } from "../../protocol/errors.js";
import { chunkText, readStream } from "../streams.js";
import type { HonoContext } from "./hono.js";

/** Sends each chunk as a server-sent event, then `[DONE]`, or an `error` event if the source throws. */
export function sseStream(response: ServerResponse, source: AsyncIterable<unknown>): Promise<void>;
export function sseStream(context: HonoContext, source: AsyncIterable<unknown>): Response;
export function sseStream(to: ServerResponse | HonoContext, source: AsyncIterable<unknown>): Promise<void> | Response {
  return "newResponse" in to ? frameResponse(to, framesOf(source)) : writeFrames(to, framesOf(source));
}

async function* framesOf(source: AsyncIterable<unknown>): AsyncGenerator<string> {
  try {
    for await (const chunk of source) {
      yield frame(chunk);
    }
    yield frame("[DONE]");
  } catch (error) {
    yield `event: error\n${frame({ error: messageOf(error), type: error instanceof Error ? error.name : "Error" })}`;
  }
}

/**
 * One event: a string as it is, anything else as JSON. Each line gets its own field, so that text cannot end the event.
 * @internal
 */
export function frame(data: unknown): string {
  return `data: ${chunkText(data).replace(/\r\n?|\n/g, "\ndata: ")}\n\n`;
}

/**
 * Resolves when the frames have ended or the client has gone.
 * @internal
 */
export async function writeFrames(response: ServerResponse, frames: AsyncGenerator<string>): Promise<void> {
  if (!response.headersSent) {
    response.writeHead(200, STREAM_HEADERS).flushHeaders();
  }
  await pipeline(Readable.fromWeb(bodyOf(frames)), response).catch(() => {});
}

/** @internal */
export function frameResponse(context: HonoContext, frames: AsyncGenerator<string>): Response {
  return context.newResponse(bodyOf(frames), { status: 200, headers: STREAM_HEADERS });
}

/** Pulls a frame only when the reader can take it, and keeps a quiet connection open. */
function bodyOf(frames: AsyncGenerator<string>): ReadableStream<Uint8Array> {
  // The server reads the body from outside the handler, yet the source belongs to the handler's call.
  const paced = readStream(frames);
  const next = AsyncLocalStorage.bind(() => paced.next());
  let keepalive: NodeJS.Timeout | undefined;
  let cancelled = false;
  return new ReadableStream({
    async pull(controller) {
      const remind = (): void => {
        const readerIsWaiting = controller.desiredSize === 1;
        if (readerIsWaiting) {
          controller.enqueue(Buffer.from(": keepalive\n\n"));
        }
      };
      keepalive = setInterval(remind, KEEPALIVE_MS).unref();
      const { done, value } = await next().finally(() => clearInterval(keepalive));
      if (cancelled) {
        return;
      }
      if (done) {
        controller.close();
      } else {
        controller.enqueue(Buffer.from(value));
      }
    },
    cancel() {
      cancelled = true;
      clearInterval(keepalive);
      paced.return().catch(() => {});
    },
  });
}
