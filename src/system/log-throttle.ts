const INTERVAL_MS = 10_000;
const MAX_KEYS = 64;
const OTHER_KEYS = "";

/** Logs the first message of each kind at once. Of those that follow within ten seconds it logs the last, with a count. */
export class LogThrottle {
  readonly #write: (message: string) => void;
  readonly #suppressed = new Map<string, { count: number; last: string }>();

  constructor(write: (message: string) => void) {
    this.#write = write;
  }

  log(kind: string, message: string): void {
    const hasRoom = this.#suppressed.size < MAX_KEYS || this.#suppressed.has(kind);
    const key = hasRoom ? kind : OTHER_KEYS;
    const suppressed = this.#suppressed.get(key);
    if (suppressed) {
      suppressed.count++;
      suppressed.last = message;
      return;
    }
    this.#write(message);
    this.#suppressed.set(key, { count: 0, last: message });
    setTimeout(() => this.#summarise(key), INTERVAL_MS).unref();
  }

  #summarise(key: string): void {
    const suppressed = this.#suppressed.get(key);
    this.#suppressed.delete(key);
    if (suppressed && suppressed.count > 0) {
      this.#write(`${suppressed.last} (${suppressed.count} like this in the last ${INTERVAL_MS / 1000} s)`);
    }
  }
}
