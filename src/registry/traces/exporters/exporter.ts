import type { TraceListener } from "../store.js";

/** Takes spans or traces out of the registry. It never throws at the store, and never makes it wait. */
export interface Exporter extends Partial<TraceListener> {
  readonly name: string;
  /** What the two counts are of. */
  readonly unit: "spans" | "traces";
  readonly exported: number;
  readonly dropped: number;
  /** Sends what is left, within a moment. */
  close(): Promise<void>;
}
