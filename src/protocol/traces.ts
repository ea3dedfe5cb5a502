export type * from "./schemas/traces.js";

/** Three significant digits or so: "0.42ms", "285ms", "1.5s". */
export function formatElapsed(milliseconds: number): string {
  const unit = milliseconds < 1000 ? "ms" : "s";
  const value = unit === "ms" ? milliseconds : milliseconds / 1000;
  const digits = value < 10 ? 2 : Number(value < 100);
  return `${Number(value.toFixed(digits))}${unit}`;
}
