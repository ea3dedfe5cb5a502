import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { Redis } from "ioredis";
import { RedisLink } from "../../net/redis.js";
import { backoff } from "../../protocol/durations.js";
import { messageOf } from "../../protocol/errors.js";
import { CONSUMER_GROUP, EVENT_STREAM, readEntry, SPAN_STREAM } from "../../protocol/span-entries.js";
import type { TraceStatus } from "../../protocol/traces.js";
import type { Logger } from "../../system/log.js";
import { sleep, within } from "../../system/waiting.js";
import type { TracesConfig } from "./config.js";
import { type Reporter, reporterOf, type StoredSpan } from "./span.js";

/** What the consumer hands its spans to. */
interface SpanReceiver {
  readonly config: TracesConfig;
  readonly log: Logger;
  ingest(agent: Reporter, rows: readonly unknown[], half?: StoredSpan["half"]): unknown;
}

/** An entry that was trimmed while it was pending has no fields. */
type Entry = [id: string, fields: string[] | null];

const STREAMS = [SPAN_STREAM, EVENT_STREAM];
const BLOCK_MS = 2000;
const TIDY_MS = 10_000;
/** A consumer that has held an entry for this long is taken for dead. */
const CLAIM_IDLE_MS = 30_000;
const FORGET_IDLE_MS = 3_600_000;

/** Reads spans from Redis as one consumer of a group, from now until it is stopped. */
export class RedisConsumer {
  readonly #name = `${hostname()}-${randomBytes(4).toString("hex")}`;
  readonly #link: RedisLink;
  readonly #tracing: SpanReceiver;
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;
  #connected = false;
  #problem: string | undefined;
  #failures = 0;

  constructor(url: string, tracing: SpanReceiver) {
    this.#link = new RedisLink(url);
    this.#tracing = tracing;
    this.#running = this.#run();
  }

  status(): TraceStatus["consumer"] {
    return {
      stream_name: SPAN_STREAM,
      streams: STREAMS,
      consumer_group: CONSUMER_GROUP,
      consumer_name: this.#name,
      status: this.#connected ? "running" : "connecting",
      error: this.#problem,
    };
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#link.close();
    await within(1000, this.#running);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await this.#link.use((redis) => this.#consume(redis));
      } catch (error) {
        if (signal.aborted) {
          return;
        }
        this.#connected = false;
        this.#problem = messageOf(error);
        this.#tracing.log[this.#failures === 0 ? "warn" : "debug"](`Spans cannot be read from ${this.#problem}`);
        await sleep(backoff(this.#failures++, 200, 10_000), signal);
      }
    }
  }

  /** Ends only by throwing. It makes the groups each time, because a Redis that restarted may have lost them. */
  async #consume(redis: Redis): Promise<never> {
    const { config, log } = this.#tracing;
    for (const stream of STREAMS) {
      await redis.xgroup("CREATE", stream, CONSUMER_GROUP, "0", "MKSTREAM").catch((error) => {
        if (!messageOf(error).startsWith("BUSYGROUP")) {
          throw error;
        }
      });
      await this.#tidy(redis, stream);
    }
    log.info(`Reading spans from Redis at ${this.#link.host}`);
    this.#connected = true;
    this.#problem = undefined;
    this.#failures = 0;

    const options = ["COUNT", config.batchSize, "BLOCK", BLOCK_MS, "STREAMS", ...STREAMS, ...STREAMS.map(() => ">")];
    for (let tidied = performance.now(); ; ) {
      const reply = await redis.call("XREADGROUP", "GROUP", CONSUMER_GROUP, this.#name, ...options);
      for (const [stream, entries] of (reply ?? []) as [string, Entry[]][]) {
        await this.#take(redis, stream, entries);
      }
      if (performance.now() - tidied < TIDY_MS) {
        continue;
      }
      for (const stream of STREAMS) {
        await this.#tidy(redis, stream);
      }
      tidied = performance.now();
    }
  }

  /** An entry that makes no sense is acknowledged too, or it would come back for ever. */
  async #take(redis: Redis, stream: string, given: (Entry | null)[]): Promise<void> {
    const entries = given.filter((entry) => entry !== null);
    for (const [, fields] of entries) {
      if (!fields) {
        continue;
      }
      const { agent, row, half } = readEntry(fields);
      this.#tracing.ingest(reporterOf(agent), [row], half);
    }
    if (entries.length > 0) {
      await redis.call("XACK", [stream, CONSUMER_GROUP, ...entries.map(([id]) => id)]);
    }
  }

  /** Claims the pending entries of dead consumers, deletes those consumers, and trims the stream to the retention time. */
  async #tidy(redis: Redis, stream: string): Promise<void> {
    const { batchSize, retentionMs } = this.#tracing.config;
    let cursor = "0-0";
    do {
      const reply = await redis.xautoclaim(
        stream,
        CONSUMER_GROUP,
        this.#name,
        CLAIM_IDLE_MS,
        cursor,
        "COUNT",
        batchSize,
      );
      const [next, entries] = reply as [string, Entry[]];
      await this.#take(redis, stream, entries);
      cursor = next;
    } while (cursor !== "0-0");

    const consumers = (await redis.xinfo("CONSUMERS", stream, CONSUMER_GROUP)) as unknown[][];
    for (const consumer of consumers) {
      // Redis lists each field's name and then its value.
      const field = (name: string): unknown => consumer[consumer.indexOf(name) + 1];
      if (field("pending") === 0 && Number(field("idle")) > FORGET_IDLE_MS) {
        await redis.xgroup("DELCONSUMER", stream, CONSUMER_GROUP, String(field("name")));
      }
    }
    await redis.xtrim(stream, "MINID", "~", Math.floor(Date.now() - retentionMs));
  }
}
