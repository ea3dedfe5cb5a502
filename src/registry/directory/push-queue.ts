import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import { WiringEncoder } from "./wiring-encoder.js";

/** Writes to one stream whatever it has yet to be told. */
export type Push = (encoder: WiringEncoder) => void;

/** After this many streams, requests get a turn. */
const STREAMS_PER_TURN = 100;
/** The pause after a round grows with its cost, so a small mesh never waits. */
const STREAMS_PER_PAUSE_MS = 20;
const MAX_PAUSE_MS = 50;

/**
 * Writes to watch streams in rounds. A change in a quiet mesh goes out at once. Those that come during a round, or in the
 * pause after it, go out together in the next, because a write costs far more than a change does.
 */
export class PushQueue {
  /** A stream is in it at most once. */
  readonly #due = new Set<Push>();
  #running = false;

  add(push: Push): void {
    this.#due.add(push);
    if (!this.#running) {
      void this.#run();
    }
  }

  async #run(): Promise<void> {
    this.#running = true;
    try {
      while (this.#due.size > 0) {
        await nextTurn();
        const streams = [...this.#due];
        await this.#round(streams);
        const pauseMs = Math.min(streams.length / STREAMS_PER_PAUSE_MS, MAX_PAUSE_MS);
        if (pauseMs >= 1) {
          await delay(pauseMs);
        }
      }
    } finally {
      this.#running = false;
    }
  }

  async #round(streams: readonly Push[]): Promise<void> {
    const encoder = new WiringEncoder();
    for (const [index, push] of streams.entries()) {
      if (index > 0 && index % STREAMS_PER_TURN === 0) {
        await nextTurn();
      }
      this.#due.delete(push);
      push(encoder);
    }
  }
}
