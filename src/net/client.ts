import type { IncomingHttpHeaders } from "node:http";
import { LRUCache } from "lru-cache";
import { formatDuration } from "../protocol/durations.js";
import { TimeoutError } from "../protocol/errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { Env } from "../system/env.js";
import { Exchange, type Receiver } from "./exchange.js";
import { plainTransport } from "./plain.js";
import type { Connections, Transport } from "./transport.js";

/** Whom a request goes to. */
export interface Peer {
  /** Scheme, host and port. */
  origin: string;
}

export interface HttpRequest {
  method: string;
  path: string;
  headers?: HeaderMap;
  body?: string | Buffer;
}

export interface HttpResponse {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
}

export interface RequestLimits {
  timeoutMs: number;
  maxBytes?: number;
  signal?: AbortSignal;
}

export interface ClientOptions {
  /** Read for HTTP_PROXY, HTTPS_PROXY and NO_PROXY. */
  env?: Env;
  /** Accept any server certificate. */
  insecure?: boolean;
  transport?: Transport;
}

const MAX_POOLS = 1024;
const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;

/** Keeps a pool of connections for each peer. */
export class HttpClient {
  readonly #env: Env;
  readonly #transport: Transport;
  readonly #insecure: boolean;
  readonly #pools = new LRUCache<string, Connections>({
    max: MAX_POOLS,
    dispose: (pool) => void pool.close().catch(() => {}),
  });

  constructor({ env = {}, insecure = false, transport = plainTransport }: ClientOptions = {}) {
    this.#env = env;
    this.#transport = transport;
    this.#insecure = insecure;
  }

  send(peer: Peer, { method, path, headers, body }: HttpRequest, receiver: Receiver): Exchange {
    const exchange = new Exchange(receiver);
    try {
      this.connections(peer).dispatch({ origin: peer.origin, method, path, headers, body, reset: false }, exchange);
    } catch (error) {
      queueMicrotask(() => exchange.abort(error as Error));
    }
    return exchange;
  }

  /** Sends a request and reads the whole answer. It rejects with a NetworkError. */
  async request(peer: Peer, request: HttpRequest, limits: RequestLimits): Promise<HttpResponse> {
    const { timeoutMs, maxBytes = DEFAULT_MAX_BYTES, signal } = limits;
    let exchange: Exchange | undefined;
    const cancel = (): void => exchange?.abort(new Error("cancelled"));
    const expire = (): void => exchange?.abort(new TimeoutError(`no answer in ${formatDuration(timeoutMs)}`));
    const timer = setTimeout(expire, timeoutMs);
    signal?.addEventListener("abort", cancel);
    try {
      return await new Promise((resolve, reject) => {
        const chunks: Buffer[] = [];
        let size = 0;
        let start = { status: 0, headers: {} };
        exchange = this.send(peer, request, {
          head(status, headers) {
            start = { status, headers };
          },
          data(chunk) {
            size += chunk.length;
            if (size > maxBytes) exchange?.abort(new Error(`the answer is over ${maxBytes} bytes`));
            else chunks.push(chunk);
          },
          end: () => resolve({ ...start, text: Buffer.concat(chunks).toString() }),
          fail: reject,
        });
        if (signal?.aborted) cancel();
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
    }
  }

  connections(peer: Peer): Connections {
    let pool = this.#pools.get(peer.origin);
    if (!pool) {
      pool = this.#transport(peer.origin, { rejectUnauthorized: !this.#insecure }, this.#env);
      this.#pools.set(peer.origin, pool);
    }
    return pool;
  }

  /** Cuts every connection, requests under way included. */
  close(): void {
    for (const pool of this.#pools.values()) pool.destroy().catch(() => {});
    this.#pools.clear();
  }
}

/** Splits a base URL into the peer to dial and the prefix of its paths. */
export function splitUrl(url: string): { peer: Peer; prefix: string } {
  const { origin, pathname } = new URL(url);
  return { peer: { origin }, prefix: pathname.replace(/\/+$/, "") };
}
