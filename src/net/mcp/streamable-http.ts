import { backoff } from "../../protocol/durations.js";
import { writeJson } from "../../protocol/exact-json.js";
import type { HeaderMap } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import type { RequestId } from "../../protocol/json-rpc.js";
import { Cancellation } from "../../system/cancellation.js";
import { sleep, within } from "../../system/waiting.js";
import { CallFailure } from "../pending-call.js";
import type { EndpointRequest, HttpEndpoint } from "./http-endpoint.js";
import type { SendOptions, Transport, TransportEvents } from "./transport.js";

const POST_HEADERS = { "content-type": "application/json", accept: "application/json, text/event-stream" };
const RESUME_TRIES = 2;
const RETRY = { firstMs: 1000, maxMs: 30_000 };
const STREAM_OPENS_MS = 1000;
const MIN_PAUSE_MS = 50;
/** In seconds. */
const MAX_RETRY_AFTER = 3600;
const GOODBYE_MS = 1000;

/** How far a stream has come. */
interface Position {
  lastEventId?: string;
  retryMs?: number;
}

/** MCP's Streamable HTTP transport, as a client. */
export class StreamableHttp implements Transport {
  readonly hasConnectionPerRequest = true;
  sessionId: string | undefined;
  readonly #endpoint: HttpEndpoint;
  readonly #closing = new Cancellation();
  readonly #closed = new AbortController();
  readonly #headers: HeaderMap = {};
  #events: TransportEvents | undefined;
  #isListening = false;

  constructor(endpoint: HttpEndpoint) {
    this.#endpoint = endpoint;
  }

  async start(events: TransportEvents): Promise<void> {
    this.#events = events;
  }

  setRevision(revision: string): void {
    this.#headers["mcp-protocol-version"] = revision;
  }

  async send(message: JsonObject, options: SendOptions = {}): Promise<void> {
    const { cancellation = this.#closing, isAnswered } = options;
    const id = isAnswered && (message.id as RequestId);
    const position: Position = {};
    const headers = { ...POST_HEADERS, ...this.#headers, ...options.headers };
    let problem = "the answer ended without a result";
    try {
      const { status, body } = await this.#endpoint.request({
        ...this.#reading(position, id),
        method: "POST",
        headers,
        body: writeJson(message),
        cancellation,
        onHead: message.method === "initialize" ? (sent) => this.#noteSession(sent["mcp-session-id"]) : undefined,
      });
      // MCP does not allow it, but some servers answer every request on the session's own stream.
      if (status === 202 && this.#isListening) {
        return;
      }
      if (body && id !== undefined) {
        this.#events?.onText(body, id, true);
      }
    } catch (error) {
      if (!position.lastEventId || !isBrokenStream(error)) {
        throw error;
      }
      problem = error.message;
    }
    while (id !== undefined && !isAnswered?.()) {
      if (!position.lastEventId) {
        throw new CallFailure("lost", problem);
      }
      await this.#resume(position, id, cancellation);
    }
  }

  async listen(): Promise<void> {
    await within(STREAM_OPENS_MS, new Promise<void>((resolve) => void this.#keepListening(resolve)));
  }

  async close(): Promise<void> {
    if (this.#closed.signal.aborted) {
      return;
    }
    this.#closed.abort();
    if (this.sessionId) {
      const goodbye = this.#endpoint.request({ method: "DELETE", headers: this.#headers, cancellation: this.#closing });
      await within(GOODBYE_MS, goodbye).catch(() => {});
    }
    this.#closing.abort(new Error("the session has been closed"));
    this.#events?.onClose("the session has been closed");
  }

  #noteSession(id: string | string[] | undefined): void {
    if (id) {
      this.sessionId = String(id);
      this.#headers["mcp-session-id"] = this.sessionId;
    }
  }

  #reading(position: Position, request: RequestId | undefined): Pick<EndpointRequest, "onEvent" | "onRetry"> {
    return {
      onRetry(delayMs) {
        position.retryMs = Math.min(delayMs, RETRY.maxMs);
      },
      onEvent: ({ id, event, data }) => {
        position.lastEventId = id || position.lastEventId;
        if (data && (!event || event === "message")) {
          this.#events?.onText(data, request);
        }
      },
    };
  }

  #streamRequest(from: string | undefined, cancellation: Cancellation): EndpointRequest {
    const headers = { accept: "text/event-stream", ...this.#headers, ...(from && { "last-event-id": from }) };
    return { method: "GET", headers, cancellation };
  }

  /** Reads one more stretch of a request's stream. If that has no event with an id, it cannot be resumed again. */
  async #resume(position: Position, id: RequestId, cancellation: Cancellation): Promise<void> {
    const from = position.lastEventId;
    position.lastEventId = undefined;
    for (let tries = 1; ; tries++) {
      await sleep(position.retryMs ?? RETRY.firstMs, this.#closed.signal);
      try {
        await this.#endpoint.request({ ...this.#streamRequest(from, cancellation), ...this.#reading(position, id) });
        return;
      } catch (error) {
        if (!(error instanceof CallFailure) || error.cause instanceof RangeError) {
          throw error;
        }
        if (position.lastEventId) {
          return;
        }
        if (tries === RESUME_TRIES) {
          const why = error.status ? `HTTP ${error.status}` : error.message;
          throw new CallFailure("lost", `the answer broke off and could not be resumed (${why})`);
        }
      }
    }
  }

  /** Holds the session's own stream open, for as long as the session lasts and the server offers one. */
  async #keepListening(onTried: () => void): Promise<void> {
    const position: Position = {};
    let hasOpened = false;
    for (let failures = 0; !this.#closed.signal.aborted; failures++) {
      let retryAfter = 0;
      try {
        const { body } = await this.#endpoint.request({
          ...this.#streamRequest(position.lastEventId, this.#closing),
          ...this.#reading(position, undefined),
          onHead: () => {
            this.#isListening = true;
            hasOpened = true;
            failures = 0;
            onTried();
          },
        });
        if (body !== undefined) {
          return;
        }
      } catch (error) {
        onTried();
        const { status = 0, retryAfter: asked = 0 } = error instanceof CallFailure ? error : {};
        if (hasOpened && this.sessionId && (status === 404 || status === 400)) {
          this.#events?.onSessionLost();
        }
        if ([400, 404, 405, 406, 501].includes(status)) {
          return;
        }
        retryAfter = asked;
      } finally {
        this.#isListening = false;
      }
      const pauseMs = backoff(failures, Math.max(position.retryMs ?? RETRY.firstMs, MIN_PAUSE_MS), RETRY.maxMs);
      await sleep(Math.max(pauseMs, Math.min(retryAfter, MAX_RETRY_AFTER) * 1000), this.#closed.signal);
    }
  }
}

function isBrokenStream(error: unknown): error is CallFailure {
  return error instanceof CallFailure && error.status === undefined && !(error.cause instanceof RangeError);
}
