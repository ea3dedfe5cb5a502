import { Cluster, Redis } from "ioredis";
import { originOf } from "../protocol/addresses.js";
import { codeOf, messageOf } from "../protocol/errors.js";
import { redisTls } from "./redis-tls.js";

export type RedisClient = Redis | Cluster;

const TIMEOUT_MS = 5000;
const MAX_KNOWN_NODES = 16;
const MAX_REDIRECTIONS = 4;
const NODE_OPTIONS = {
  protocol: 2,
  enableReadyCheck: false,
  connectTimeout: TIMEOUT_MS,
  commandTimeout: TIMEOUT_MS,
  disconnectTimeout: 0,
} as const;

/**
 * A connection to a server or a cluster that is made on first use, and made anew after any failure. Left to itself,
 * ioredis would queue commands without bound while Redis is frozen. Load this module with `import()`.
 */
export class RedisLink {
  /** The address without its password. */
  readonly host: string;
  readonly #url: string;
  /** The nodes of a cluster as they were last seen, which lead to it while the one in the URL is down. */
  #knownNodes: string[] = [];
  #redis: RedisClient | undefined;
  #socketError: unknown;
  #closed = false;

  constructor(url: string) {
    this.#url = url;
    this.host = new URL(url).host;
  }

  /** One piece of work at a time, with one key in each command. No command waits for ever. */
  async use<T>(work: (redis: RedisClient) => Promise<T>): Promise<T> {
    try {
      return await work(this.#redis ?? (await this.#connect()));
    } catch (error) {
      this.#drop();
      // Commands fail with "Connection is closed", and the socket's error says why. It is not kept as the cause,
      // because ioredis attaches the command that failed, which may be AUTH.
      const cause = this.#socketError ?? error;
      throw new Error(`Redis at ${this.host}: ${messageOf(cause)}${hintFor(cause, this.#url)}`);
    }
  }

  close(): void {
    this.#closed = true;
    this.#drop();
  }

  async #connect(): Promise<RedisClient> {
    let firstError: unknown;
    for (const address of new Set([this.host, ...this.#knownNodes])) {
      this.#socketError = undefined;
      try {
        return await this.#connectThrough(address);
      } catch (error) {
        firstError ??= this.#socketError ?? error;
        this.#drop();
      }
    }
    this.#socketError = undefined;
    throw firstError;
  }

  async #connectThrough(address: string): Promise<RedisClient> {
    const url = new URL(this.#url);
    const tlsFor = redisTls(url);
    url.host = address;
    const lazily = { lazyConnect: true, enableOfflineQueue: false };
    const server = new Redis(url.href, { ...NODE_OPTIONS, ...lazily, retryStrategy: null });
    const { host = "localhost", port, username, password, family } = server.options;
    server.options.tls = tlsFor(host) ?? server.options.tls;
    await this.#open(server);
    if (!(await isClusterNode(server))) {
      this.#knownNodes = [];
      return server;
    }

    this.#drop();
    const cluster = new Cluster([{ host, port }], {
      ...lazily,
      enableReadyCheck: false,
      clusterRetryStrategy: null,
      maxRedirections: MAX_REDIRECTIONS,
      slotsRefreshTimeout: TIMEOUT_MS,
      // A name that was looked up first could not be sent for SNI.
      dnsLookup: (name, found) => found(null, name),
      redisOptions: { ...NODE_OPTIONS, username, password, family },
    });
    cluster.on("+node", ({ options }: Redis) => {
      options.tls = tlsFor(options.host ?? host);
    });
    cluster.on("node error", (error) => this.#noteError(cluster, error));
    await this.#open(cluster);
    this.#knownNodes = cluster.nodes().slice(0, MAX_KNOWN_NODES).map(addressOf);
    return cluster;
  }

  async #open(redis: RedisClient): Promise<void> {
    if (this.#closed) {
      throw new Error("the connection has been closed");
    }
    this.#redis = redis;
    redis.on("error", (error: unknown) => this.#noteError(redis, error));
    await redis.connect();
  }

  #noteError(redis: RedisClient, error: unknown): void {
    if (this.#redis === redis) {
      this.#socketError ??= error;
    }
  }

  #drop(): void {
    this.#redis?.disconnect();
    this.#redis = undefined;
  }
}

function hintFor(cause: unknown, url: string): string {
  const code = String(codeOf(cause));
  if (code === "ECONNRESET" && url.startsWith("redis:")) {
    return ". If it speaks only TLS, begin REDIS_URL with rediss://";
  }
  return /SELF_SIGNED|UNABLE_TO_VERIFY/.test(code) ? ". For a private CA, add ?ssl_ca_certs=FILE to REDIS_URL" : "";
}

/** It asks for the slots and not for INFO, which an ACL is more likely to forbid. Any other server refuses the command. */
async function isClusterNode(server: Redis): Promise<boolean> {
  try {
    await server.cluster("SLOTS");
    return true;
  } catch (error) {
    if (error instanceof Error && error.name === "ReplyError") {
      return false;
    }
    throw error;
  }
}

function addressOf({ options: { host = "localhost", port = 6379 } }: Redis): string {
  return new URL(originOf("redis", host, port)).host;
}
