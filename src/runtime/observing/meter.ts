import { Histogram } from "../../system/metrics.js";

/** The calls to one tool, or through one dependency. */
export class Meter {
  readonly latency = new Histogram();
  errors = 0;
  /** Attempts after a call's first. */
  failovers = 0;

  /** `began` is from `performance.now()`. */
  record(began: number, failed: boolean): void {
    this.latency.observe((performance.now() - began) / 1000);
    if (failed) {
      this.errors++;
    }
  }
}
