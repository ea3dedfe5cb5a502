const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const PART = /(\d+(?:\.\d+)?)(ms|s|m|h|d)/g;

/** Milliseconds in "90s", "2h30m" or a bare number of seconds; undefined for any other text. */
export function parseDuration(text: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) {
    return Number(text) * 1000;
  }
  if (text === "" || text.length > 64 || text.replace(PART, "") !== "") {
    return undefined;
  }
  let total = 0;
  for (const [, count, unit = ""] of text.matchAll(PART)) {
    total += Number(count) * (UNIT_MS[unit] ?? 0);
  }
  return total;
}

/** The largest whole unit: "350ms", "12s", "3h". */
export function formatDuration(milliseconds: number): string {
  const [unit, size] = Object.entries(UNIT_MS).findLast(([, size]) => milliseconds >= size) ?? ["ms", 1];
  return `${Math.floor(Math.max(0, milliseconds) / size)}${unit}`;
}

/** An exponential delay with jitter, so that many waiters do not return at once. `attempt` counts from 0. */
export function backoff(attempt: number, firstMs: number, maxMs: number, factor = 2): number {
  return Math.min(maxMs, firstMs * factor ** attempt) * (0.5 + Math.random() / 2);
}
