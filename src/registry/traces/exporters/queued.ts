import { messageOf } from "../../../protocol/errors.js";
import type { Logger } from "../../../system/log.js";
import { sleep, within } from "../../../system/waiting.js";
import type { Exporter } from "./exporter.js";

export interface QueueOptions {
  /** In the unit of the sizes that `enqueue` is given. */
  capacity: number;
  batchSize: number;
  /** How long a batch may wait to fill. */
  lingerMs: number;
}

const CLOSE_MS = 3000;

/** An exporter whose output may be slow. It sends one batch at a time, and drops what does not fit its queue. */
export abstract class QueuedExporter<Item> implements Exporter {
  abstract readonly name: string;
  abstract readonly unit: Exporter["unit"];
  exported = 0;
  dropped = 0;
  readonly #options: QueueOptions;
  readonly #log: Logger;
  readonly #closing = new AbortController();
  readonly #queue: { item: Item; size: number }[] = [];
  #size = 0;
  #draining: Promise<void> | undefined;
  #failing = false;

  constructor(options: QueueOptions, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  /** Resolves to how many of the items were turned down. If it rejects, all are lost. */
  protected abstract send(items: Item[], closing: AbortSignal): Promise<number>;

  protected enqueue(item: Item, size: number): void {
    if (this.#size + size > this.#options.capacity) {
      this.dropped++;
      return;
    }
    this.#size += size;
    this.#queue.push({ item, size });
    this.#draining ??= this.#drain();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    if (this.#draining) {
      await within(CLOSE_MS, this.#draining);
    }
    this.dropped += this.#queue.splice(0).length;
  }

  async #drain(): Promise<void> {
    const { batchSize, lingerMs } = this.#options;
    const { signal } = this.#closing;
    while (this.#queue.length > 0) {
      if (this.#queue.length < batchSize) {
        await sleep(lingerMs, signal);
      }
      const batch = this.#queue.splice(0, batchSize);
      const items = batch.map(({ item }) => item);
      let lost = items.length;
      try {
        lost = await this.send(items, signal);
        this.#failing = false;
      } catch (error) {
        this.#log[this.#failing ? "debug" : "warn"](
          `The ${this.name} exporter drops ${this.unit}: ${messageOf(error)}`,
        );
        this.#failing = true;
      }
      this.exported += items.length - lost;
      this.dropped += lost;
      for (const { size } of batch) {
        this.#size -= size;
      }
    }
    this.#draining = undefined;
  }
}
