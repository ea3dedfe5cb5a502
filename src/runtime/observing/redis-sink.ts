import { RedisLink } from "../../net/redis.js";
import { SPAN_STREAM, writeEntry } from "../../protocol/span-entries.js";
import type { SpanSink } from "./span-sink.js";

/** Keeps Redis from filling up while no registry reads and trims the stream. */
const MAX_ENTRIES = 100_000;

export function redisSink(url: string): SpanSink {
  const link = new RedisLink(url);
  return {
    send: (batch) =>
      link.use(async (redis) => {
        const pipeline = redis.pipeline();
        for (const row of batch.spans) {
          pipeline.xadd(SPAN_STREAM, "MAXLEN", "~", MAX_ENTRIES, "*", ...writeEntry(batch, row));
        }
        const replies = await pipeline.exec();
        for (const [error] of replies ?? []) {
          if (error) {
            throw error;
          }
        }
      }),
    close: () => link.close(),
  };
}
