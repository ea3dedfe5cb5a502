import type { ServerResponse } from "node:http";
import { Notifier } from "../system/waiting.js";

/** Counts the responses that have yet to be written out, so that a server which stops can wait for them. */
export class OpenResponses {
  readonly #allClosed = new Notifier();
  #count = 0;

  add(response: ServerResponse): void {
    this.#count++;
    response.on("close", this.#onClose);
  }

  async flush(timeoutMs: number): Promise<void> {
    if (this.#count > 0) {
      await this.#allClosed.wait(timeoutMs);
    }
  }

  readonly #onClose = (): void => {
    this.#count--;
    if (this.#count === 0) {
      this.#allClosed.notify();
    }
  };
}
