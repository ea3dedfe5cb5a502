import { backoff } from "../../protocol/durations.js";
import type { Ending, Replica } from "./replica.js";

const MAX_QUICK_CRASHES = 5;
/** A process that lasts this long has recovered, and its earlier crashes are forgotten. */
const STABLE_MS = 30_000;
/** A process that lasts this long shows that the agent can work, so what fails later is likely to pass. */
export const RAN_WELL_MS = 10_000;
const QUICK = { firstMs: 250, maxMs: 10_000 };
const SLOW = { firstMs: 5000, maxMs: 60_000 };

/** How many times in a row a replica's place has seen a crash, with this one. */
export function countCrash({ startedAt }: Replica, earlier: number): number {
  return performance.now() - startedAt > STABLE_MS ? 1 : earlier + 1;
}

export function isCrashLoop(crashes: number): boolean {
  return crashes >= MAX_QUICK_CRASHES;
}

export function pauseAfter(crashes: number): number {
  return isCrashLoop(crashes)
    ? backoff(crashes - MAX_QUICK_CRASHES, SLOW.firstMs, SLOW.maxMs)
    : backoff(crashes - 1, QUICK.firstMs, QUICK.maxMs);
}

export function describeCrashLoop({ recent }: Replica, { how, killed }: Ending, crashes: number): string {
  // A process that was killed has had no chance to say why.
  const last = killed ? undefined : (recent.findLast((line) => /error/i.test(line)) ?? recent.at(-1));
  return `it crashed ${crashes} times in a row; the last time it ${how}${last ? `: ${last.trim()}` : ""}`;
}
