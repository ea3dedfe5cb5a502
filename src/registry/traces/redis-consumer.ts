import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { type RedisClient, RedisLink } from "../../net/redis.js";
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

interface Reader {
  readonly stream: string;
  readonly link: RedisLink;
  isReading: boolean;
  /** Why it has failed since it last read the stream. */
  problem: string | undefined;
  failures: number;
}

const STREAMS = [SPAN_STREAM, EVENT_STREAM];
const BLOCK_MS = 2000;
const TIDY_MS = 10_000;
/** A consumer that has held an entry for this long is taken for dead. */
const CLAIM_IDLE_MS = 30_000;
const FORGET_IDLE_MS = 3_600_000;

/** Reads spans from Redis as one consumer of a group, from now until it is stopped. */
export class RedisConsumer {
  readonly #name = `${hostname()}-${randomBytes(4).toString("hex")}`;
  /** One for each stream, because a cluster takes no command whose keys are in different slots. */
  readonly #readers: Reader[];
  readonly #tracing: SpanReceiver;
  readonly #stopping = new AbortController();
  readonly #running: Promise<unknown>;

  constructor(url: string, tracing: SpanReceiver) {
    this.#readers = STREAMS.map((stream) => {
      return { stream, link: new RedisLink(url), isReading: false, problem: undefined, failures: 0 };
    });
    this.#tracing = tracing;
    this.#running = Promise.all(this.#readers.map((reader) => this.#run(reader)));
  }

  status(): TraceStatus["consumer"] {
    return {
      stream_name: SPAN_STREAM,
      streams: STREAMS,
      consumer_group: CONSUMER_GROUP,
      consumer_name: this.#name,
      status: this.#isReading ? "running" : "connecting",
      error: this.#problem,
    };
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    for (const { link } of this.#readers) {
      link.close();
    }
    await within(1000, this.#running);
  }

  get #isReading(): boolean {
    return this.#readers.every(({ isReading }) => isReading);
  }

  get #problem(): string | undefined {
    return this.#readers.find(({ problem }) => problem)?.problem;
  }

  async #run(reader: Reader): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await reader.link.use((redis) => this.#consume(redis, reader));
      } catch (error) {
        if (signal.aborted) {
          return;
        }
        const isNews = this.#problem === undefined;
        reader.isReading = false;
        reader.problem = messageOf(error);
        this.#tracing.log[isNews ? "warn" : "debug"](`Spans cannot be read from ${reader.problem}`);
        await sleep(backoff(reader.failures++, 200, 10_000), signal);
      }
    }
  }

  /** Ends only by throwing. It makes the group each time, because a Redis that restarted may have lost it. */
  async #consume(redis: RedisClient, reader: Reader): Promise<never> {
    const { stream, link } = reader;
    await redis.xgroup("CREATE", stream, CONSUMER_GROUP, "0", "MKSTREAM").catch((error) => {
      if (!messageOf(error).startsWith("BUSYGROUP")) {
        throw error;
      }
    });
    await this.#tidy(redis, stream);
    // Only a read shows that it works. Otherwise a Redis that refuses just the reads would be logged at every try.
    await this.#read(redis, stream, 1);
    reader.isReading = true;
    reader.problem = undefined;
    reader.failures = 0;
    if (this.#isReading) {
      this.#tracing.log.info(`Reading spans from Redis at ${link.host}`);
    }

    for (let tidied = performance.now(); ; ) {
      await this.#read(redis, stream, BLOCK_MS);
      if (performance.now() - tidied >= TIDY_MS) {
        await this.#tidy(redis, stream);
        tidied = performance.now();
      }
    }
  }

  async #read(redis: RedisClient, stream: string, blockMs: number): Promise<void> {
    const { batchSize } = this.#tracing.config;
    const group = ["GROUP", CONSUMER_GROUP, this.#name] as const;
    const reply = await redis.xreadgroup(...group, "COUNT", batchSize, "BLOCK", blockMs, "STREAMS", stream, ">");
    for (const [, entries] of (reply ?? []) as [string, Entry[]][]) {
      await this.#take(redis, stream, entries);
    }
  }

  /** An entry that makes no sense is acknowledged too, or it would come back for ever. */
  async #take(redis: RedisClient, stream: string, given: (Entry | null)[]): Promise<void> {
    const entries = given.filter((entry) => entry !== null);
    for (const [, fields] of entries) {
      if (!fields) {
        continue;
      }
      const { agent, row, half } = readEntry(fields);
      this.#tracing.ingest(reporterOf(agent), [row], half);
    }
    if (entries.length > 0) {
      await redis.xack(stream, CONSUMER_GROUP, ...entries.map(([id]) => id));
    }
  }

  /** Claims the pending entries of dead consumers, deletes those consumers, and trims the stream to the retention time. */
  async #tidy(redis: RedisClient, stream: string): Promise<void> {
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
