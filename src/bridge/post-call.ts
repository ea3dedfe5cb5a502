import { setMaxListeners } from "node:events";
import type { IncomingHttpHeaders } from "node:http";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { type Headers, type RequestInit, Response } from "undici";
import type { HttpClient } from "../net/client.js";
import type { NetworkError, Receiver } from "../net/exchange.js";
import { EventReader, isEventStream, STREAM_HEADERS } from "../net/sse.js";
import { tryParseJson } from "../protocol/json.js";
import { isPlainResult, readMessage } from "./messages.js";

/** How `ToolCalls` begins a request, which spares parsing each body to find out what it is. */
const CALL_PREFIX = '{"method":"tools/call"';
const JSON_CONTENT = /^application\/json\s*(;|$)/i;

type Listeners = Pick<Transport, "onmessage" | "onerror">;

export function isToolCall({ body }: RequestInit): boolean {
  return typeof body === "string" && body.startsWith(CALL_PREFIX);
}

/**
 * Stands in for `fetch` when the SDK's transport posts a `tools/call`, because web streams are costly beside a short
 * call. The answer's messages go straight to the transport's listeners, and the SDK gets an empty 202. It gets any
 * other kind of answer as it came, so redirects, errors and the resuming of streams remain its work.
 */
export function postCall(
  http: HttpClient,
  url: URL,
  init: RequestInit,
  maxBytes: number,
  listeners: Listeners,
): Promise<Response> {
  // The SDK gives a Headers object, and its one signal for the whole session.
  const headers = { "user-agent": "meshctl", ...Object.fromEntries(init.headers as Headers) };
  const signal = init.signal as AbortSignal;
  signal.throwIfAborted();
  const answer = new CallAnswer(maxBytes, listeners);
  const request = { method: "POST", path: url.pathname + url.search, headers, body: String(init.body) };
  const exchange = http.send({ origin: url.origin }, request, answer);

  const abort = (): void => exchange.abort(signal.reason);
  // Every call under way listens. On Node 20, `fetch` fails for a signal whose limit is 0.
  setMaxListeners(Number.MAX_SAFE_INTEGER, signal);
  signal.addEventListener("abort", abort);
  return answer.forSdk.finally(() => signal.removeEventListener("abort", abort));
}

/** Reads the HTTP response to one call. */
class CallAnswer implements Receiver {
  readonly forSdk: Promise<Response>;
  readonly #maxBytes: number;
  readonly #listeners: Listeners;
  readonly #chunks: Buffer[] = [];
  #resolve!: (response: Response) => void;
  #reject!: (error: unknown) => void;
  #status = 0;
  #headers: IncomingHttpHeaders = {};
  #size = 0;
  #events: EventReader | undefined;
  #answered = false;
  #lastEventId: string | undefined;
  #retryMs: number | undefined;

  constructor(maxBytes: number, listeners: Listeners) {
    this.#maxBytes = maxBytes;
    this.#listeners = listeners;
    this.forSdk = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  head(status: number, headers: IncomingHttpHeaders): void {
    this.#status = status;
    this.#headers = headers;
    if (status !== 200 || !isEventStream(headers)) {
      return;
    }
    this.#events = new EventReader(
      ({ id, event, data }) => {
        this.#lastEventId = id || this.#lastEventId;
        if (data && (!event || event === "message")) {
          this.#deliver(data);
        }
      },
      (retryMs) => {
        this.#retryMs = retryMs;
      },
    );
  }

  data(chunk: Buffer): void {
    this.#size += chunk.length;
    if (this.#size > this.#maxBytes) {
      throw new Error(`The answer is over the limit of ${this.#maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`);
    }
    if (this.#events) {
      this.#events.write(chunk);
    } else {
      this.#chunks.push(chunk);
    }
  }

  end(): void {
    const body = Buffer.concat(this.#chunks);
    if (this.#status === 200 && JSON_CONTENT.test(this.#headers["content-type"] ?? "")) {
      this.#deliverBody(body);
    }
    try {
      this.#resolve(this.#remainder(body));
    } catch (error) {
      this.#reject(error);
    }
  }

  /** A TypeError with a cause is how `fetch` says that a connection failed. */
  fail({ cause }: NetworkError): void {
    if (this.#answered || this.#lastEventId) {
      this.end();
    } else if (this.#size > this.#maxBytes && !this.#events) {
      this.#reject(cause);
    } else {
      this.#reject(new TypeError("fetch failed", { cause }));
    }
  }

  /** What is left for the SDK to do. */
  #remainder(body: Buffer): Response {
    if (this.#answered) {
      const session = this.#headers["mcp-session-id"];
      return new Response(null, { status: 202, headers: session ? { "mcp-session-id": String(session) } : undefined });
    }
    if (this.#events) {
      return new Response(this.#resumption(), { headers: STREAM_HEADERS });
    }
    const headers = Object.entries(this.#headers).map(([name, value]): [string, string] => [name, String(value)]);
    return new Response(body.length > 0 ? body : null, { status: this.#status, headers });
  }

  /** A stream that says only where the real one broke off. */
  #resumption(): string {
    const retry = this.#retryMs === undefined ? "" : `retry: ${this.#retryMs}\n`;
    return this.#lastEventId ? `id: ${this.#lastEventId}\n${retry}data:\n\n` : "";
  }

  /** The SDK reads a body that is anything but one answer, and words the error if there is one. */
  #deliverBody(body: Buffer): void {
    const message = tryParseJson(body.toString());
    if (isPlainResult(message)) {
      this.#answered = true;
      this.#listeners.onmessage?.(message);
    }
  }

  #deliver(data: string): void {
    try {
      const message = readMessage(JSON.parse(data));
      this.#answered ||= !("method" in message);
      this.#listeners.onmessage?.(message);
    } catch (error) {
      this.#listeners.onerror?.(error as Error);
    }
  }
}
