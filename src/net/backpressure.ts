import type { Writable } from "node:stream";

/** Tells a writer when the reader of a stream has fallen behind, so that further writes would pile up in memory. */
export class Backpressure {
  readonly #stream: Writable;
  #drained: Promise<void> | undefined;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  get congested(): boolean {
    return this.#stream.writableNeedDrain;
  }

  /** Resolves when the reader can take more, or has gone. */
  ready(): Promise<void> | undefined {
    if (!this.congested) {
      return undefined;
    }
    this.#drained ??= new Promise((resolve) => {
      const done = (): void => {
        this.#stream.off("drain", done).off("close", done);
        this.#drained = undefined;
        resolve();
      };
      this.#stream.on("drain", done).on("close", done);
    });
    return this.#drained;
  }
}
