import { Redis } from "ioredis";
import { messageOf } from "../protocol/errors.js";

const TIMEOUT_MS = 5000;

/**
 * A connection that is made on first use, and made anew after any failure. Left to itself, ioredis would queue
 * commands without bound while Redis is frozen. Load this module with `import()`.
 */
export class RedisLink {
  /** The address without its password. */
  readonly host: string;
  readonly #url: string;
  #redis: Redis | undefined;
  #socketError: unknown;
  #closed = false;

  constructor(url: string) {
    this.#url = url;
    this.host = new URL(url).host;
  }

  /** One piece of work at a time. No command of it waits longer than a few seconds. */
  async use<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    try {
      return await work(this.#redis ?? (await this.#connect()));
    } catch (error) {
      this.#drop();
      // Commands fail with "Connection is closed", and the socket's error says why. It is not kept as the cause,
      // because ioredis attaches the command that failed, which may be AUTH.
      throw new Error(`Redis at ${this.host}: ${messageOf(this.#socketError ?? error)}`);
    }
  }

  close(): void {
    this.#closed = true;
    this.#drop();
  }

  async #connect(): Promise<Redis> {
    this.#socketError = undefined;
    if (this.#closed) {
      throw new Error("the connection has been closed");
    }
    const redis = new Redis(this.#url, {
      protocol: 2,
      lazyConnect: true,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      retryStrategy: null,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      disconnectTimeout: 0,
    });
    this.#redis = redis.on("error", (error) => {
      if (this.#redis === redis) {
        this.#socketError ??= error;
      }
    });
    await redis.connect();
    return redis;
  }

  #drop(): void {
    this.#redis?.disconnect();
    this.#redis = undefined;
  }
}
