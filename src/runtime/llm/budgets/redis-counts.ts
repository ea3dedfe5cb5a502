import { RedisLink } from "../../../net/redis.js";
import { messageOf } from "../../../protocol/errors.js";
import type { Logger } from "../../../system/log.js";
import { type Count, type Counts, LocalCounts } from "./counts.js";

/** One script, so that no count is ever left without its expiry. */
const ADD = `
if tonumber(ARGV[1]) > 0 then
  redis.call("INCRBY", KEYS[1], ARGV[1])
  if redis.call("PTTL", KEYS[1]) < 0 then redis.call("PEXPIRE", KEYS[1], ARGV[2]) end
end
return { tonumber(redis.call("GET", KEYS[1]) or 0), redis.call("PTTL", KEYS[1]) }`;

/** After a failure Redis is left alone, the longer the more time the failure took, so that few turns wait for it. */
const MIN_REST_MS = 2000;
const REST_PER_WAIT = 6;

/** Counts that replicas share. While Redis is away, each goes on from the last count that it saw, and reports later. */
export class RedisCounts implements Counts {
  readonly #link: RedisLink;
  readonly #lastSeen: LocalCounts;
  /** The tokens that Redis has not been told of. */
  readonly #owed: LocalCounts;
  /** The link takes one piece of work at a time. No more wait here than there are turns under way. */
  #queue: Promise<unknown> = Promise.resolve();
  /** Set from a failure until the next answer. */
  #restsUntil: number | undefined;

  constructor(
    url: string,
    readonly prefix: string,
    readonly periodMs: number,
    readonly log: Logger,
  ) {
    this.#link = new RedisLink(url);
    this.#lastSeen = new LocalCounts(periodMs);
    this.#owed = new LocalCounts(periodMs);
  }

  add(account: string, tokens: number): Promise<Count> {
    const count = this.#queue.then(() => this.#add(account, tokens));
    this.#queue = count;
    return count;
  }

  async close(): Promise<void> {
    await this.#queue;
    this.#link.close();
  }

  async #add(account: string, tokens: number): Promise<Count> {
    const isResting = performance.now() < (this.#restsUntil ?? 0);
    const shared = isResting ? undefined : await this.#send(account, tokens + this.#owed.add(account, 0).used);
    if (!shared) {
      this.#owed.add(account, tokens);
      return this.#lastSeen.add(account, tokens);
    }
    this.#owed.set(account, { used: 0, leftMs: 0 });
    this.#lastSeen.set(account, shared);
    return shared;
  }

  async #send(account: string, tokens: number): Promise<Count | undefined> {
    const began = performance.now();
    try {
      const answer = await this.#link.use((redis) => redis.eval(ADD, 1, this.prefix + account, tokens, this.periodMs));
      const [used, leftMs] = answer as [number, number];
      if (this.#restsUntil !== undefined) {
        this.log.info("The budget's count is shared through Redis again");
      }
      this.#restsUntil = undefined;
      return { used, leftMs };
    } catch (error) {
      if (this.#restsUntil === undefined) {
        this.log.warn(`This replica counts its budget alone until Redis answers. ${messageOf(error)}`);
      }
      const now = performance.now();
      this.#restsUntil = now + Math.max(MIN_REST_MS, (now - began) * REST_PER_WAIT);
      return undefined;
    }
  }
}
