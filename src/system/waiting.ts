import { setTimeout as delay } from "node:timers/promises";

/** Waits, but no longer than until `signal` aborts. It never rejects. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return delay(milliseconds, undefined, { signal }).catch(() => {});
}

/** Checks a condition, often at first, until it holds (true) or the time is up (false). */
export async function pollUntil(holds: () => boolean | Promise<boolean>, timeoutMs: number): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 5; !(await holds()); pause = Math.min(50, pause * 1.5)) {
    if (performance.now() >= deadline) {
      return false;
    }
    await delay(pause);
  }
  return true;
}

/** The promise's value, or undefined if it takes longer than `timeoutMs`. */
export async function within<T>(timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), timeoutMs);
  });
  try {
    return await Promise.race([work, expiry]);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs a user's function, which may throw, return or be async. Undefined if it takes longer than `timeoutMs`. */
export function runWithin<T>(timeoutMs: number, work: () => T | Promise<T>): Promise<{ value: T } | undefined> {
  const run = async (): Promise<{ value: T }> => ({ value: await work() });
  return within(timeoutMs, run());
}

/** Lets loops sleep until something happens. */
export class Notifier {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    if (this.#waiters.size > 0) {
      for (const wake of [...this.#waiters]) {
        wake();
      }
    }
  }

  /** Resolves at the next `notify`, after `timeoutMs`, or when `signal` aborts. */
  wait(timeoutMs?: number, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", wake);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
      signal?.addEventListener("abort", wake);
      this.#waiters.add(wake);
    });
  }
}

/** Runs pieces of work one after another, in the order in which they came. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take<T>(work: () => T | Promise<T>): Promise<T> {
    const turn = this.#last.then(work);
    this.#last = turn.catch(() => {});
    return turn;
  }
}
