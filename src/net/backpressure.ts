import type { ServerResponse } from "node:http";

/** Tells a writer when the reader of a response has fallen behind, so that further writes would pile up in memory. */
export class Backpressure {
  readonly #response: ServerResponse;
  #drained: Promise<void> | undefined;

  constructor(response: ServerResponse) {
    this.#response = response;
  }

  get congested(): boolean {
    return this.#response.writableNeedDrain;
  }

  /** Resolves when the reader can take more, or has gone. */
  ready(): Promise<void> | undefined {
    if (!this.congested) {
      return undefined;
    }
    this.#drained ??= new Promise((resolve) => {
      const done = (): void => {
        this.#response.off("drain", done).off("close", done);
        this.#drained = undefined;
        resolve();
      };
      this.#response.on("drain", done).on("close", done);
    });
    return this.#drained;
  }
}
