import type { EndClient } from "../protocol/end-client.js";

/** The time that a call has left. It stands still while a person is being asked something. */
export class Countdown {
  readonly #onExpired: () => void;
  #leftMs: number;
  #since = 0;
  #timer: NodeJS.Timeout | undefined;
  #pauses = 0;

  constructor(milliseconds: number, onExpired: () => void) {
    this.#leftMs = milliseconds;
    this.#onExpired = onExpired;
    this.#run();
  }

  pausedBy(client: EndClient): EndClient {
    const ask: EndClient["ask"] = async (question, signal) => {
      this.stop();
      try {
        return await client.ask(question, signal);
      } finally {
        this.#pauses--;
        this.#run();
      }
    };
    return { description: client.description, notify: (notification) => client.notify(notification), ask };
  }

  stop(): void {
    if (this.#pauses++ === 0) {
      clearTimeout(this.#timer);
      this.#leftMs -= performance.now() - this.#since;
    }
  }

  #run(): void {
    if (this.#pauses === 0) {
      this.#since = performance.now();
      this.#timer = setTimeout(this.#onExpired, this.#leftMs);
    }
  }
}
