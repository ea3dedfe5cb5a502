export type * from "./schemas/traces.js";

/** Three significant digits or so: "0.42ms", "285ms", "1.5s". */
export function formatElapsed(milliseconds: number): string {
  const [value, unit] = milliseconds < 1000 ? [milliseconds, "ms"] : [milliseconds / 1000, "s"];
  const digits = value < 10 ? 2 : Number(value < 100);
  return `${Number(value.toFixed(digits))}${unit}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
