export interface Count {
  used: number;
  /** Until the period ends. */
  leftMs: number;
}

/** Counts by account. An account's period begins with its first tokens. */
export interface Counts {
  /** Returns the count with these tokens in it. Adding none only reads it. It never rejects. */
  add(account: string, tokens: number): Count | Promise<Count>;
}

export const MAX_ACCOUNTS = 10_000;
/** Shared by the accounts for which there is no room. To forget another account instead would renew its budget. */
const OVERFLOW = "";

/** Counts in this process's memory. */
export class LocalCounts implements Counts {
  readonly #periods = new Map<string, { used: number; endsAt: number }>();

  constructor(readonly periodMs: number) {}

  add(account: string, tokens: number): Count {
    const now = performance.now();
    const key = this.#keyFor(account, now);
    const known = this.#periods.get(key);
    const period = known && known.endsAt > now ? known : { used: 0, endsAt: now + this.periodMs };
    if (tokens > 0) {
      period.used += tokens;
      this.#periods.set(key, period);
    }
    return { used: period.used, leftMs: period.endsAt - now };
  }

  /** Takes over a count that is kept elsewhere. */
  set(account: string, { used, leftMs }: Count): void {
    const now = performance.now();
    if (used === 0) {
      this.#periods.delete(account);
    } else if (this.#keyFor(account, now) === account) {
      this.#periods.set(account, { used, endsAt: now + leftMs });
    }
  }

  #keyFor(account: string, now: number): string {
    if (this.#periods.has(account) || this.#periods.size < MAX_ACCOUNTS) {
      return account;
    }
    for (const [key, { endsAt }] of this.#periods) {
      if (endsAt <= now) {
        this.#periods.delete(key);
      }
    }
    return this.#periods.size < MAX_ACCOUNTS ? account : OVERFLOW;
  }
}
