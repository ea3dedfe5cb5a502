import type { IncomingHttpHeaders } from "node:http";
import { readExactJson, writeJson } from "../protocol/exact-json.js";
import { readFailure } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { readRpcError } from "../protocol/json-rpc.js";
import type { CallResult } from "../protocol/results.js";
import { failureOfStatus, notificationOf, overLimit, progressOf, resultOf } from "./answers.js";
import type { HttpClient, Peer } from "./client.js";
import type { Exchange, NetworkError, Receiver } from "./exchange.js";
import { CallFailure, type CallTransport, type PendingCall, type ToolCallRequest } from "./pending-call.js";
import { EventReader, isEventStream } from "./sse.js";

const POST_HEADERS = { "content-type": "application/json", accept: "application/json, text/event-stream" };
const ANSWER_LIMITS = { timeoutMs: 30_000, maxBytes: 65_536 };

/** Calls an agent over HTTP. */
export function httpTransport(http: HttpClient, peer: Peer, path = "/mcp", extraHeaders = {}): CallTransport {
  return {
    call: (request) => new ToolCall(http, peer, request, path),
    async answer(response: JsonObject) {
      const request = {
        method: "POST",
        path,
        headers: { ...extraHeaders, ...POST_HEADERS },
        body: writeJson(response),
      };
      const { status, text, headers } = await http.request(peer, request, ANSWER_LIMITS);
      if (status !== 202) {
        throw failureOfStatus(status, text, headers);
      }
    },
  };
}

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
  #headers: IncomingHttpHeaders | undefined;
  #events: EventReader | undefined;

  constructor(http: HttpClient, peer: Peer, request: ToolCallRequest, path = "/mcp") {
    const { name, fields, isMethod, headers, meta, onProgress } = request;
    const _meta = onProgress ? { ...meta, progressToken: 1 } : meta;
    // Each call has a request of its own, so one id serves all.
    const params = isMethod
      ? { ...request.arguments, _meta }
      : { ...fields, name, arguments: request.arguments, _meta };
    const body = writeJson({ jsonrpc: "2.0", id: 1, method: isMethod ? name : "tools/call", params });
    Object.assign(headers, POST_HEADERS);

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
    this.#headers = headers;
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
      this.#settle(failureOfStatus(status, text, this.#headers));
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
    const { value: message, excess } = readExactJson(text);
    if (excess) {
      this.#giveUp(`the answer ${excess}`);
    }
    if (this.#settled || !isObject(message)) {
      return;
    }
    const { result, error, method, params } = message;
    if (isObject(result)) {
      this.#settle(this.#request.isMethod ? (result as CallResult) : resultOf(result));
    } else if (isObject(error)) {
      const rpcError = readRpcError(error);
      const remote = readFailure(error.data);
      const kind = remote?.refused ? "refused" : "rejected";
      this.#settle(new CallFailure(kind, rpcError.message, { status: 200, rpcError, remote }));
    } else if (method === "notifications/progress" && isObject(params)) {
      this.#request.onProgress?.(progressOf(params));
    } else {
      const notification = notificationOf(message);
      if (notification) {
        this.#request.onNotification?.(notification);
      }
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
