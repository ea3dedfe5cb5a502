import { FRAGMENT_BYTES } from "./frames.js";

const MIN_BYTES = 2 * FRAGMENT_BYTES;
const MAX_BYTES = 32 * FRAGMENT_BYTES;
const RECENT_MS = 100;

/**
 * Limits how much of large messages is on its way, which is all that a small one can have to wait behind. The limit
 * is about what has arrived in the last tenth of a second, so a fast network is kept full and a slow one stays quick.
 */
export class SendWindow {
  #onItsWay = 0;
  #arrivedLately = 0;
  #lastArrival = 0;

  get isOpen(): boolean {
    return this.#onItsWay < Math.min(MIN_BYTES + this.#arrivedLately, MAX_BYTES);
  }

  onSent(bytes: number): void {
    this.#onItsWay += bytes;
  }

  onArrived(claimed: number): void {
    const bytes = Math.min(claimed, this.#onItsWay);
    const now = performance.now();
    this.#arrivedLately = bytes + this.#arrivedLately * Math.exp((this.#lastArrival - now) / RECENT_MS);
    this.#lastArrival = now;
    this.#onItsWay -= bytes;
  }
}
