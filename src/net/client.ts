import type { IncomingHttpHeaders } from "node:http";
import type { ConnectionOptions } from "node:tls";
import { LRUCache } from "lru-cache";
import { formatDuration } from "../protocol/durations.js";
import { TimeoutError } from "../protocol/errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import { atMost } from "../system/caches.js";
import type { Env } from "../system/env.js";
import type { Connections, Connector } from "./connections.js";
import { Exchange, type Receiver } from "./exchange.js";
import { plainConnector } from "./plain.js";

/** Whom a request goes to. */
export interface Peer {
  /** Scheme, host and port. */
  origin: string;
  /** On TLS, the identity that the peer's certificate must have. Without this, any trusted certificate for the host will do. */
  expect?: "registry" | { entity: string; id?: string; machine?: string | undefined };
}

/** What a client needs of the mesh's TLS. */
export interface ClientTls {
  clientOptions(peer: Peer): ConnectionOptions;
  /** False once the entity or the machine has been revoked. */
  trusts(peer: { entity: string; machine?: string | undefined }): boolean;
  onChange(listener: () => void): void;
  /** The registry has refused our certificate, or we have refused its. */
  recheck(): void;
  close(): void;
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
  body: Buffer;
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
  /** Opens connections to every peer but the registry, which gets few requests and so uses Node's own client. */
  connector?: Connector;
  /** For peers in the mesh. The client closes it. */
  tls?: ClientTls;
  /** For servers outside it: CAs in place of the system's. */
  ca?: string;
}

const MAX_POOLS = 1024;
const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;

/** Keeps a pool of connections for each peer. */
export class HttpClient {
  readonly #options: ClientOptions;
  /** Pools that are in use or still finishing their requests. */
  readonly #open = new Map<Connections, Peer>();
  readonly #pools = new LRUCache<string, Connections>({
    ...atMost(MAX_POOLS),
    dispose: (pool) => void this.#retire(pool),
  });

  constructor(options: ClientOptions = {}) {
    const { tls } = options;
    this.#options = options;
    // New requests go out with the new certificate while those under way finish, unless their peer is now revoked.
    tls?.onChange(() => {
      for (const [pool, { expect }] of this.#open) {
        if (typeof expect === "object" && !tls.trusts(expect)) {
          pool.destroy().catch(() => {});
        }
      }
      this.#pools.clear();
    });
  }

  /** Whether it would accept a certificate of this entity. */
  trusts(entity: string): boolean {
    return this.#options.tls?.trusts({ entity }) ?? false;
  }

  recheckCertificate(): void {
    this.#options.tls?.recheck();
  }

  send(peer: Peer, { method, path, headers, body }: HttpRequest, receiver: Receiver): Exchange {
    const exchange = new Exchange(receiver);
    try {
      this.#poolFor(peer).dispatch({ origin: peer.origin, method, path, headers, body, reset: false }, exchange);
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
            if (size > maxBytes) {
              exchange?.abort(new Error(`the answer is over ${maxBytes} bytes`));
            } else {
              chunks.push(chunk);
            }
          },
          end() {
            const body = Buffer.concat(chunks);
            resolve({ ...start, body, text: body.toString() });
          },
          fail: reject,
        });
        if (signal?.aborted) {
          cancel();
        }
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
    }
  }

  /** For undici's `fetch`. It outlasts the peer's pool, which is replaced on a new certificate or when unused. */
  dispatcher(peer: Peer): Pick<Connections, "dispatch"> {
    return { dispatch: (request, exchange) => this.#poolFor(peer).dispatch(request, exchange) };
  }

  /** Cuts every connection, requests under way included. */
  close(): void {
    for (const pool of this.#open.keys()) {
      pool.destroy().catch(() => {});
    }
    this.#pools.clear();
    this.#options.tls?.close();
  }

  /** Lets a pool finish its requests, and then forgets it. */
  async #retire(pool: Connections): Promise<void> {
    await pool.close().catch(() => {});
    this.#open.delete(pool);
  }

  #poolFor(peer: Peer): Connections {
    const { origin, expect } = peer;
    const key = typeof expect === "object" ? `${origin} ${expect.entity} ${expect.id}` : origin + (expect ?? "");
    let pool = this.#pools.get(key);
    if (!pool) {
      this.#dropUnused();
      const { env = {}, connector = plainConnector, tls, ca, insecure } = this.#options;
      const open = expect === "registry" ? plainConnector : connector;
      pool = open(origin, { ca, ...tls?.clientOptions(peer), rejectUnauthorized: !insecure }, env);
      this.#pools.set(key, pool);
      this.#open.set(pool, peer);
    }
    return pool;
  }

  /** Drops the pools with no connection or request. Each provider that has left would otherwise keep one, of 25 kB. */
  #dropUnused(): void {
    for (const [key, { stats }] of [...this.#pools]) {
      if (stats?.connected === 0 && stats.size === 0) {
        this.#pools.delete(key);
      }
    }
  }
}

/** The peer at an agent's endpoint, which must show the identity that the agent registered with. */
export function peerAt(endpoint: string, expect: Peer["expect"]): Peer {
  return { origin: new URL(endpoint).origin, expect };
}

/** Splits a base URL into the peer to dial and the prefix of its paths. */
export function splitUrl(url: string): { peer: Peer; prefix: string } {
  const { origin, pathname } = new URL(url);
  return { peer: { origin }, prefix: pathname.replace(/(?<!\/)\/+$/, "") };
}
