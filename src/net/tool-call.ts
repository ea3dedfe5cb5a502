import type { IncomingHttpHeaders } from "node:http";
import { readFailure } from "../protocol/failures.js";
import { HEADER } from "../protocol/headers.js";
import { asText, isObject, readJson } from "../protocol/json.js";
import type { CallResult } from "../protocol/results.js";
import { failureOfStatus, overLimit, progressOf, resultOf } from "./answers.js";
import type { HttpClient, Peer } from "./client.js";
import type { Exchange, NetworkError, Receiver } from "./exchange.js";
import { CallFailure, type PendingCall, type ToolCallRequest } from "./pending-call.js";
import { EventReader, isEventStream } from "./sse.js";

/** One `tools/call` with no handshake, which is how mesh agents call each other. It reads JSON and event streams. */
export class ToolCall implements PendingCall, Receiver {
  readonly result: Promise<CallResult>;
  readonly #request: ToolCallRequest;
  readonly #exchange: Exchange;
  readonly #chunks: Buffer[] = [];
  #resolve!: (result: CallResult) => void;
  #reject!: (failure: CallFailure) => void;
  #settled = false;
  #size = 0;
  #status = 0;
  #refused = false;
  #events: EventReader | undefined;

  constructor(http: HttpClient, peer: Peer, request: ToolCallRequest, path = "/mcp") {
    const { name, headers, meta, onProgress } = request;
    const _meta = onProgress ? { ...meta, progressToken: 1 } : meta;
    // Each call has a request of its own, so one id serves all.
    const params = { name, arguments: request.arguments, _meta };
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params });
    headers["content-type"] = "application/json";
    headers.accept = "application/json, text/event-stream";

    this.#request = request;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#exchange = http.send(peer, { method: "POST", path, headers, body }, this);
  }

  abort(reason: Error): void {
    this.#exchange.abort(reason);
  }

  pause(): void {
    this.#exchange.pause();
  }

  resume(): void {
    this.#exchange.resume();
  }

  head(status: number, headers: IncomingHttpHeaders): void {
    this.#status = status;
    this.#refused = headers[HEADER.refused] !== undefined;
    if (status === 200 && isEventStream(headers)) {
      this.#events = new EventReader(({ data }) => this.#receive(data));
    }
  }

  data(chunk: Buffer): void {
    this.#size += chunk.length;
    if (this.#events) {
      this.#events.write(chunk);
    } else {
      this.#chunks.push(chunk);
    }
    const { maxBytes } = this.#request;
    // A stream may be of any length, so the limit is for each of its events.
    const size = this.#events?.pendingBytes ?? this.#size;
    if (size > maxBytes) {
      this.#giveUp(overLimit(maxBytes));
    }
  }

  end(): void {
    const status = this.#status;
    const body = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
    const text = body?.toString() ?? "";
    if (status !== 200) {
      this.#settle(failureOfStatus(status, this.#refused, text));
      return;
    }
    if (!this.#events) {
      this.#receive(text);
    }
    if (!this.#settled) {
      this.#settle(new CallFailure("lost", "the answer ended without a result", { status }));
    }
  }

  fail(error: NetworkError): void {
    this.#settle(new CallFailure(error.sent ? "lost" : "unreached", error.message, { cause: error.cause }));
  }

  #receive(text: string): void {
    const { value: message, excess } = readJson(text);
    if (excess) {
      this.#giveUp(`the answer ${excess}`);
    }
    if (this.#settled || !isObject(message)) {
      return;
    }
    const { result, error, method, params } = message;
    if (isObject(result)) {
      this.#settle(resultOf(result));
    } else if (isObject(error)) {
      this.#settle(
        new CallFailure("rejected", asText(error.message), { status: 200, remote: readFailure(error.data) }),
      );
    } else if (method === "notifications/progress" && isObject(params)) {
      this.#request.onProgress?.(progressOf(params));
    }
  }

  #giveUp(message: string): void {
    this.#settle(new CallFailure("rejected", message));
    this.abort(new Error(message));
  }

  #settle(outcome: CallResult | CallFailure): void {
    if (this.#settled) {
      return;
    }
    this.#settled = true;
    if (outcome instanceof CallFailure) {
      this.#reject(outcome);
    } else {
      this.#resolve(outcome);
    }
  }
}
