import type { IncomingHttpHeaders } from "node:http";
import { LRUCache } from "lru-cache";
import type { Dispatcher } from "undici";
import EnvHttpProxyAgent from "undici/lib/dispatcher/env-http-proxy-agent.js";
import Pool from "undici/lib/dispatcher/pool.js";
import { isLoopback } from "../protocol/addresses.js";
import { formatDuration } from "../protocol/durations.js";
import { TimeoutError } from "../protocol/errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { Env } from "../system/env.js";
import { Exchange, type Receiver } from "./exchange.js";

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
}

const MAX_POOLS = 1024;
const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;
const CONNECT_TIMEOUT_MS = 3000;

const POOL_OPTIONS = {
  // Callers set their own deadlines, which undici's five minutes must not cut short.
  headersTimeout: 0,
  bodyTimeout: 0,
  // Idle sockets retire well before a server would close them: 5 s is the shortest limit in common use.
  keepAliveTimeout: 3000,
  keepAliveMaxTimeout: 30_000,
  keepAliveTimeoutThreshold: 2000,
};

/** Keeps a pool of connections for each peer. */
export class HttpClient {
  readonly #env: Env;
  readonly #insecure: boolean;
  readonly #pools = new LRUCache<string, Dispatcher>({
    max: MAX_POOLS,
    // Closing lets the requests under way finish.
    dispose: (pool) => void pool.close().catch(() => {}),
  });

  constructor({ env = {}, insecure = false }: ClientOptions = {}) {
    this.#env = env;
    this.#insecure = insecure;
  }

  send(peer: Peer, { method, path, headers, body }: HttpRequest, receiver: Receiver): Exchange {
    const exchange = new Exchange(receiver);
    try {
      this.dispatcher(peer).dispatch({ origin: peer.origin, method, path, headers, body, reset: false }, exchange);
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

  dispatcher(peer: Peer): Dispatcher {
    let pool = this.#pools.get(peer.origin);
    if (!pool) {
      pool = this.#connect(peer);
      this.#pools.set(peer.origin, pool);
    }
    return pool;
  }

  /** Cuts every connection, requests under way included. */
  close(): void {
    for (const pool of this.#pools.values()) pool.destroy().catch(() => {});
    this.#pools.clear();
  }

  #connect({ origin }: Peer): Dispatcher {
    const connect = { timeout: CONNECT_TIMEOUT_MS, autoSelectFamily: true, rejectUnauthorized: !this.#insecure };
    const variable = (name: string): string => this.#env[name.toLowerCase()] || this.#env[name] || "";
    const [httpProxy, httpsProxy] = [variable("HTTP_PROXY"), variable("HTTPS_PROXY")];
    if ((!httpProxy && !httpsProxy) || isLoopback(new URL(origin).hostname)) {
      return new Pool(origin, { ...POOL_OPTIONS, connect });
    }
    const proxies = { httpProxy, httpsProxy, noProxy: variable("NO_PROXY") };
    return new EnvHttpProxyAgent({ ...POOL_OPTIONS, ...proxies, connect, requestTls: connect });
  }
}

/** Splits a base URL into the peer to dial and the prefix of its paths. */
export function splitUrl(url: string): { peer: Peer; prefix: string } {
  const { origin, pathname } = new URL(url);
  return { peer: { origin }, prefix: pathname.replace(/\/+$/, "") };
}
