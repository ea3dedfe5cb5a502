type Listener = (reason: Error) => void;

/** What an AbortController does, without its cost, which is too much to pay for every call. */
export class Cancellation {
  abortReason: Error | undefined;
  #listeners: Set<Listener> | undefined;

  onAbort(listener: Listener): void {
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
  }

  offAbort(listener: Listener): void {
    this.#listeners?.delete(listener);
  }

  /** Only the first reason counts. */
  abort(reason: Error): void {
    if (this.abortReason !== undefined) {
      return;
    }
    this.abortReason = reason;
    for (const listener of this.#listeners ?? []) {
      listener(reason);
    }
  }

  throwIfAborted(): void {
    if (this.abortReason !== undefined) {
      throw this.abortReason;
    }
  }
}
