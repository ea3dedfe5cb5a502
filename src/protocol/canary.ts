import type { Canary, CanaryChange } from "./schemas/canary.js";

export type * from "./schemas/canary.js";

/** In an agent's `features`: it can split its calls between a stable version and a canary. */
export const SPLITS_CALLS = "canaries";
/** Where a canary takes changes from the registry. */
export const CANARY_PATH = "/canary";

export const PERCENT_FORM = "a percentage from 0 to 100, such as 10";
export const ERROR_RATE_FORM = "a percentage such as 5%, or a fraction such as 0.05";

export function parsePercent(text: string): number | undefined {
  const [, digits] = /^(\d+(?:\.\d+)?|\.\d+)%?$/.exec(text.trim()) ?? [];
  return digits !== undefined && Number(digits) <= 100 ? Number(digits) : undefined;
}

/** Gives a percentage. A number below 1 with no percent sign is a fraction, as error rates are often written. */
export function parseErrorRate(text: string): number | undefined {
  const value = parsePercent(text);
  const isFraction = value !== undefined && value < 1 && !text.includes("%");
  return isFraction ? Number((value * 100).toPrecision(12)) : value;
}

/** Undefined once it is promoted. */
export function applyChange(current: Canary, change: CanaryChange): Canary | undefined {
  if (change.promoted) {
    return undefined;
  }
  return {
    percent: change.percent ?? current.percent,
    max_error_percent: change.max_error_percent ?? current.max_error_percent,
    aborted: current.aborted ?? change.aborted,
  };
}

/** Such as "2.5%". */
export function formatShare(part: number, whole: number): string {
  return `${Number(((100 * part) / whole).toFixed(1))}%`;
}
