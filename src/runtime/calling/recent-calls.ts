const WINDOW = 10;
/** Fewer say too little. A replica's first call, for one, also pays for the connection. */
const MIN_SAMPLES = 3;

/** How the last ten calls to one tool of one replica went. */
export class RecentCalls {
  /** For the balancer: how often it has passed this replica over since it last chose it, and when that was. */
  passedOver = 0;
  lastPickedAt = 0;
  readonly #failed: boolean[] = [];
  readonly #latencies: number[] = [];
  #median: number | undefined;

  /** From 0 to 1. It is 0 until there are enough calls to judge by. */
  get failureRate(): number {
    if (this.#failed.length < MIN_SAMPLES) {
      return 0;
    }
    return this.#failed.filter(Boolean).length / this.#failed.length;
  }

  get lastFailed(): boolean {
    return this.#failed.at(-1) === true;
  }

  /** The median, in milliseconds, so that one odd call changes nothing. Undefined until there are enough calls. */
  get latencyMs(): number | undefined {
    if (this.#latencies.length < MIN_SAMPLES) {
      return undefined;
    }
    this.#median ??= this.#latencies.toSorted((a, b) => a - b)[Math.floor((this.#latencies.length - 1) / 2)];
    return this.#median;
  }

  get lastLatencyMs(): number {
    return this.#latencies.at(-1) ?? 0;
  }

  recordOutcome(failed: boolean): void {
    keepLatest(this.#failed, failed);
  }

  recordLatency(milliseconds: number): void {
    keepLatest(this.#latencies, milliseconds);
    this.#median = undefined;
  }
}

function keepLatest<Value>(values: Value[], value: Value): void {
  values.push(value);
  if (values.length > WINDOW) {
    values.shift();
  }
}
