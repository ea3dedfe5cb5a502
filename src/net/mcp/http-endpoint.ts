import type { IncomingHttpHeaders } from "node:http";
import type { EventSourceMessage } from "eventsource-parser";
import { readExactJson } from "../../protocol/exact-json.js";
import type { HeaderMap } from "../../protocol/headers.js";
import { isObject } from "../../protocol/json.js";
import { readRpcError } from "../../protocol/json-rpc.js";
import type { Cancellation } from "../../system/cancellation.js";
import type { HttpClient, Peer } from "../client.js";
import type { Exchange, NetworkError, Receiver } from "../exchange.js";
import { CallFailure } from "../pending-call.js";
import { retryAfterIn } from "../retry-after.js";
import { EventReader, isEventStream } from "../sse.js";

const MAX_REDIRECTS = 5;
const MAX_DETAIL_LENGTH = 200;

/** Gives a server that needs OAuth its token. */
export interface Authorizer {
  authorization(): Promise<string | undefined>;
  /** Resolves if the request is worth sending once more, and else says what the user can do. */
  renew(rejected: { status: number; challenge: string | undefined; authorization: string | undefined }): Promise<void>;
}

export interface EndpointOptions {
  http: HttpClient;
  peer: Peer;
  /** With its query. */
  path: string;
  headers?: HeaderMap;
  authorizer?: Authorizer;
  /** Of a body, or of each event of a stream. */
  maxBytes: number;
}

export interface EndpointRequest {
  method: "GET" | "POST" | "DELETE";
  /** Default: the endpoint's own. */
  path?: string;
  headers: HeaderMap;
  body?: string;
  cancellation?: Cancellation;
  /** Is called when a response with a status of 2xx begins. */
  onHead?(headers: IncomingHttpHeaders): void;
  onEvent?(event: EventSourceMessage): void;
  onRetry?(delayMs: number): void;
}

export interface EndpointResponse {
  status: number;
  headers: IncomingHttpHeaders;
  /** Undefined for an event stream. */
  body: string | undefined;
}

/** The URL of an MCP server. It adds credentials, and follows redirects only where those may go too. */
export class HttpEndpoint {
  readonly #options: EndpointOptions;

  constructor(options: EndpointOptions) {
    this.#options = options;
  }

  /** A path on this server for an address that it has named. Undefined if that is on another. */
  pathOf(address: string, from = this.#options.path): string | undefined {
    const { origin } = this.#options.peer;
    const url = URL.canParse(address, origin + from) ? new URL(address, origin + from) : undefined;
    return url?.origin === origin ? url.pathname + url.search : undefined;
  }

  /** Resolves at the end of a response with a status of 2xx. Anything else is a CallFailure. */
  async request(request: EndpointRequest): Promise<EndpointResponse> {
    const { authorizer } = this.#options;
    let path = request.path ?? this.#options.path;
    let mayRenew = true;
    for (let redirects = 0; ; ) {
      const authorization = authorizer && (await authorizer.authorization().catch(refuse));
      const response = await this.#send(request, path, authorization);
      const { status, headers } = response;
      if (status < 300) {
        return response;
      }
      const keepsMethod = status === 307 || status === 308 || (status < 400 && request.method === "GET");
      const next = keepsMethod && headers.location ? this.pathOf(headers.location, path) : undefined;
      if (next && redirects++ < MAX_REDIRECTS) {
        path = next;
      } else if ((status === 401 || status === 403) && authorizer && mayRenew) {
        mayRenew = false;
        const challenge = headers["www-authenticate"]?.toString();
        await authorizer.renew({ status, challenge, authorization }).catch(refuse);
      } else {
        throw failureOf(response);
      }
    }
  }

  #send(request: EndpointRequest, path: string, authorization: string | undefined): Promise<EndpointResponse> {
    const { http, peer, maxBytes } = this.#options;
    const { method, body, cancellation } = request;
    const headers: HeaderMap = { "user-agent": "meshctl", ...this.#options.headers, ...request.headers };
    if (authorization) {
      headers.authorization = authorization;
    }
    cancellation?.throwIfAborted();
    const reader = new ResponseReader(request, maxBytes);
    const exchange: Exchange = http.send(peer, { method, path, headers, body }, reader);
    const abort = (reason: Error): void => exchange.abort(reason);
    cancellation?.onAbort(abort);
    return reader.response.finally(() => cancellation?.offAbort(abort));
  }
}

class ResponseReader implements Receiver {
  readonly response: Promise<EndpointResponse>;
  readonly #request: EndpointRequest;
  readonly #maxBytes: number;
  readonly #chunks: Buffer[] = [];
  #resolve!: (response: EndpointResponse) => void;
  #reject!: (failure: CallFailure) => void;
  #status = 0;
  #headers: IncomingHttpHeaders = {};
  #size = 0;
  #events: EventReader | undefined;

  constructor(request: EndpointRequest, maxBytes: number) {
    this.#request = request;
    this.#maxBytes = maxBytes;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  head(status: number, headers: IncomingHttpHeaders): void {
    const { onHead, onEvent, onRetry } = this.#request;
    this.#status = status;
    this.#headers = headers;
    if (status >= 300) {
      return;
    }
    onHead?.(headers);
    if (isEventStream(headers)) {
      this.#events = new EventReader((event) => {
        this.#checkSize(event.data.length);
        onEvent?.(event);
      }, onRetry);
    }
  }

  data(chunk: Buffer): void {
    if (this.#events) {
      this.#events.write(chunk);
      this.#checkSize(this.#events.pendingBytes);
    } else {
      this.#size += chunk.length;
      this.#checkSize(this.#size);
      this.#chunks.push(chunk);
    }
  }

  end(): void {
    // Not every server ends its last event with the blank line.
    this.#events?.write(Buffer.from("\n\n"));
    const body = this.#events ? undefined : Buffer.concat(this.#chunks).toString();
    this.#resolve({ status: this.#status, headers: this.#headers, body });
  }

  fail({ sent, message, cause }: NetworkError): void {
    this.#reject(new CallFailure(sent ? "lost" : "unreached", message, { cause }));
  }

  #checkSize(size: number): void {
    if (size > this.#maxBytes) {
      throw new RangeError(`the answer is over the limit of ${this.#maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES)`);
    }
  }
}

/** The server has not been given the request, for want of a token. */
function refuse(cause: Error): never {
  throw new CallFailure("refused", cause.message, { cause });
}

function failureOf({ status, headers, body = "" }: EndpointResponse): CallFailure {
  const { value } = readExactJson(body);
  const rpcError =
    isObject(value) && isObject(value.error) && "code" in value.error ? readRpcError(value.error) : undefined;
  // A page of HTML says nothing that the status does not.
  const text = body.trimStart().startsWith("<") ? "" : body.trim();
  const detail = (rpcError?.message ?? text).slice(0, MAX_DETAIL_LENGTH);
  const message = `it answers HTTP ${status}${detail && ` (${detail})`}`;
  const retryAfter = retryAfterIn(headers as HeaderMap);
  return new CallFailure(status < 500 || status === 503 ? "refused" : "lost", message, {
    status,
    rpcError,
    retryAfter,
  });
}
