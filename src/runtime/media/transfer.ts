// Moving a file's bytes, within a limit.
import type { IncomingHttpHeaders } from "node:http";
import { addAbortSignal, pipeline, Readable, Transform } from "node:stream";
import type { HttpClient, HttpRequest, Peer } from "../../net/client.js";
import { callError } from "../../protocol/call-errors.js";
import { formatDuration } from "../../protocol/durations.js";
import { type MeshError, TimeoutError } from "../../protocol/errors.js";
import type { OpenedMedia } from "./types.js";

/** How long a sender may be silent. */
const SILENCE_MS = 30_000;
/** How long a reader may leave a transfer unread. */
export const UNREAD_MS = 300_000;
const MAX_ERROR_BYTES = 16 * 1024;

export interface StreamedResponse {
  status: number;
  headers: IncomingHttpHeaders;
  stream: Readable;
}

export function fileTooLarge(
  name: string,
  maxBytes: number,
  hint = "Raise MCP_MESH_MEDIA_MAX_BYTES, which limits every file.",
): MeshError {
  return callError("TOO_LARGE", `${name} is over the limit of ${maxBytes} bytes.`, { hint });
}

/** Refuses a file that is too large. Its stream fails if it turns out longer or shorter than its size. */
export function limited(
  file: OpenedMedia,
  maxBytes: { store: number; reader: number },
  signal?: AbortSignal,
): OpenedMedia {
  const { size, mimeType, name } = file;
  if (size > maxBytes.store || size > maxBytes.reader) {
    file.stream.destroy();
    throw size > maxBytes.store
      ? fileTooLarge(name, maxBytes.store)
      : fileTooLarge(
          name,
          maxBytes.reader,
          "Raise maxBytes, or read the file as a stream with openMedia() and no maxBytes.",
        );
  }
  let received = 0;
  const wrongSize = (): MeshError =>
    callError("UNAVAILABLE", `${name} does not have the ${size} bytes that it should.`);
  const stream = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      received += chunk.length;
      done(received > size ? wrongSize() : undefined, chunk);
    },
    flush: (done) => done(received < size ? wrongSize() : undefined),
  });
  // Whoever reads the stream gets its error.
  stream.on("error", () => {});
  pipeline(file.stream, stream, () => {});
  return { stream: signal ? addAbortSignal(signal, stream) : stream, name, mimeType, size };
}

/** Sends a request, and gives the answer's body as a stream that holds the sender back. It follows no redirect. */
export function requestStream(
  http: HttpClient,
  peer: Peer,
  request: HttpRequest,
  signal?: AbortSignal,
): Promise<StreamedResponse> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    let hasBegun = false;
    let timer: NodeJS.Timeout | undefined;
    const allow = (ms: number): void => {
      clearTimeout(timer);
      timer = setTimeout(
        () => stream.destroy(new TimeoutError(`The transfer of a file stood still for ${formatDuration(ms)}.`)),
        ms,
      ).unref();
    };
    const stream = new Readable({
      read() {
        allow(SILENCE_MS);
        exchange.resume();
      },
      destroy(error, done) {
        clearTimeout(timer);
        exchange.abort(error ?? new Error("the reader left"));
        done(error);
      },
    });
    stream.on("error", reject);
    const exchange = http.send(peer, request, {
      head(status, headers) {
        hasBegun = true;
        resolve({ status, headers, stream });
      },
      data(chunk) {
        allow(UNREAD_MS);
        if (!stream.push(chunk)) {
          exchange.pause();
        }
      },
      end() {
        clearTimeout(timer);
        stream.push(null);
      },
      fail: (error) => stream.destroy(hasBegun ? brokenOff(error) : error),
    });
    allow(SILENCE_MS);
    if (signal) {
      addAbortSignal(signal, stream);
    }
  });
}

function brokenOff(cause: Error): MeshError {
  return callError("UNAVAILABLE", `The transfer of a file broke off: ${cause.message}.`, { cause });
}

/** The start of the body of an error. */
export async function readErrorBody(stream: Readable): Promise<string> {
  let body = "";
  for await (const chunk of stream) {
    body += chunk;
    if (body.length > MAX_ERROR_BYTES) {
      break;
    }
  }
  return body;
}

/** Undefined if the answer does not say. */
export function lengthOf(headers: IncomingHttpHeaders): number | undefined {
  return /^\d+$/.test(headers["content-length"] ?? "") ? Number(headers["content-length"]) : undefined;
}
