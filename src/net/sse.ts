import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { StringDecoder } from "node:string_decoder";
import { createParser, type EventSourceMessage } from "eventsource-parser";
import { writeJson } from "../protocol/exact-json.js";
import { Backpressure } from "./backpressure.js";

export const STREAM_HEADERS = {
  "content-type": "text/event-stream",
  "cache-control": "no-cache, no-transform",
  "x-accel-buffering": "no",
};
export const KEEPALIVE_MS = 10_000;

/** How long a reader may hear nothing, keep-alive comments included, before it takes a stream for dead. */
export const STREAM_SILENCE_MS = 3 * KEEPALIVE_MS;

export function isEventStream(headers: IncomingHttpHeaders): boolean {
  return String(headers["content-type"]).toLowerCase().startsWith("text/event-stream");
}

/** Turns the chunks of a server-sent event stream into events. */
export class EventReader {
  readonly #decoder = new StringDecoder("utf8");
  readonly #feed: (text: string) => void;
  #afterCarriageReturn = false;
  /** Bytes read since the last event, for callers that bound an event's size. */
  pendingBytes = 0;

  constructor(onEvent: (event: EventSourceMessage) => void, onRetry?: (delayMs: number) => void) {
    this.#feed = createParser({
      onRetry,
      onEvent: (event) => {
        this.pendingBytes = 0;
        onEvent(event);
      },
    }).feed;
  }

  write(chunk: Buffer): void {
    this.pendingBytes += chunk.length;
    let text = this.#decoder.write(chunk);
    if (text === "") {
      return;
    }
    // The parser holds back a final CR until it sees whether LF follows, which would delay the event.
    if (this.#afterCarriageReturn && text.startsWith("\n")) {
      text = text.slice(1);
    }
    this.#afterCarriageReturn = text.endsWith("\r");
    this.#feed(this.#afterCarriageReturn ? `${text}\n` : text);
  }
}

/** Answers a request with a stream of JSON events. */
export class EventWriter extends Backpressure {
  readonly #response: ServerResponse;

  constructor(response: ServerResponse) {
    super(response);
    this.#response = response;
    response.writeHead(200, STREAM_HEADERS);
    response.flushHeaders();
    const keepalive = setInterval(() => {
      if (this.#open && !this.congested) {
        response.write(": keepalive\n\n");
      }
    }, KEEPALIVE_MS).unref();
    response.once("close", () => clearInterval(keepalive));
  }

  get #open(): boolean {
    return !this.#response.destroyed && !this.#response.writableEnded;
  }

  /** Resolves when the reader can take more, or has gone. */
  send(event: string, data: unknown): Promise<void> {
    return this.sendJson(event, writeJson(data));
  }

  /** The same for data that is JSON already, on one line. */
  async sendJson(event: string, json: string): Promise<void> {
    if (!this.#open) {
      return;
    }
    this.#response.write(`event: ${event}\ndata: ${json}\n\n`);
    await this.ready();
  }

  end(): void {
    this.#response.end();
  }
}
