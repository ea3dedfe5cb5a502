import { formatShare } from "../../protocol/canary.js";

export interface Totals {
  calls: number;
  errors: number;
}

/** With fewer, chance alone would often look like a fault. */
const ENOUGH = { calls: 20, errors: 3 };
/** A good first hour must not hide a bad last minute, so only about this many of the latest calls are judged. */
const WINDOW_CALLS = 200;

/** The latest calls of an agent, as far as running totals show them. */
export class ErrorWindow {
  /** Oldest first. Each has more calls than the one before, so there are never more than the window has calls. */
  readonly #totals: Totals[] = [{ calls: 0, errors: 0 }];

  add(now: Totals): void {
    const totals = this.#totals;
    const last = totals.at(-1)?.calls ?? 0;
    if (now.calls < last) {
      // A tool was removed, and its counts with it.
      totals.length = 0;
    }
    if (now.calls !== last) {
      totals.push(now);
    }
    while (now.calls - (totals[1]?.calls ?? now.calls) >= WINDOW_CALLS) {
      totals.shift();
    }
  }

  /** Says so if too many have failed. */
  excess(maxPercent: number): string | undefined {
    const change = (field: keyof Totals): number =>
      (this.#totals.at(-1)?.[field] ?? 0) - (this.#totals[0]?.[field] ?? 0);
    const calls = change("calls");
    const errors = change("errors");
    if (calls < ENOUGH.calls || errors < ENOUGH.errors || 100 * errors <= maxPercent * calls) {
      return undefined;
    }
    return `${errors} of its last ${calls} calls failed (${formatShare(errors, calls)}), and the limit is ${maxPercent}%`;
  }
}
