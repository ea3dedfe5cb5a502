import { formatDuration } from "../../../protocol/durations.js";
import { LIMITS } from "../../../protocol/limits.js";
import { redisUrlIn } from "../../../system/tracing-config.js";
import type { Caller } from "../../context.js";
import type { Host } from "../../host.js";
import { BudgetExceededError } from "../errors.js";
import type { BudgetOptions } from "../options.js";
import { type Counts, LocalCounts } from "./counts.js";

/** Whose count a caller's tokens go to. A name that is only claimed never shares a count with one that is proved. */
const ACCOUNTS: Record<BudgetOptions["by"], (caller: Caller | undefined) => unknown[]> = {
  all: () => [],
  caller: (caller) => [caller?.verified, caller?.entity, caller?.name.slice(0, LIMITS.nameLength)],
};

/** The tokens that one tool may use in a period. What a turn costs is known only after it, so it is counted then. */
export class Budget {
  static async open(host: Host, tool: string, options: BudgetOptions): Promise<Budget> {
    const { config, log } = host;
    const name = `${config.name}:${tool}`;
    const url = redisUrlIn(config.env);
    if (!url) {
      return new Budget(name, options, new LocalCounts(options.per));
    }
    const { RedisCounts } = await import("./redis-counts.js");
    // Replicas agree on all of these. The 1 is the version of this layout.
    const scope = [config.namespace, config.name, tool, options.per].map(encodeURIComponent);
    const counts = new RedisCounts(url, `meshctl:budget:1:${scope.join(":")}:`, options.per, log);
    host.onStop(() => counts.close());
    return new Budget(name, options, counts);
  }

  private constructor(
    readonly name: string,
    readonly options: BudgetOptions,
    readonly counts: Counts,
  ) {}

  /** The error for this caller, if nothing is left for it. */
  async refusalFor(caller: Caller | undefined): Promise<BudgetExceededError | undefined> {
    const { tokens, per, by } = this.options;
    const { used, leftMs } = await this.counts.add(this.#accountOf(caller), 0);
    if (used < tokens) {
      return undefined;
    }
    const seconds = Math.max(1, Math.ceil(leftMs / 1000));
    const whose = by === "caller" ? ` for ${caller?.name ?? "callers without a name"}` : "";
    return new BudgetExceededError(
      `The budget of ${this.name}${whose} is used up: ${used} of ${tokens} tokens. It renews in ${formatDuration(seconds * 1000)}.`,
      // A longer wait would be dropped on its way to the caller.
      Math.min(seconds, LIMITS.seconds),
      { tokens, used, per: per / 1000, by },
    );
  }

  async spend(caller: Caller | undefined, tokens: number): Promise<void> {
    if (tokens > 0) {
      await this.counts.add(this.#accountOf(caller), Math.ceil(tokens));
    }
  }

  #accountOf(caller: Caller | undefined): string {
    return JSON.stringify(ACCOUNTS[this.options.by](caller));
  }
}
