import { Low } from "lowdb";
import { messageOf } from "../../protocol/errors.js";
import { claimFile } from "../../system/locks.js";
import type { Logger } from "../../system/log.js";
import { DurableFileAdapter, type Records } from "./file-adapter.js";
import type { AgentRecord, Store } from "./store.js";

const DEBOUNCE_MS = 100;
const RETRY_MS = 5000;
const MAX_DELAY_MS = 5000;

/** Keeps every record in one JSON file, which one registry at a time may hold. */
export class FileStore implements Store {
  readonly place: string;
  readonly #log: Logger;
  readonly #db: Low<Records>;
  #release: (() => void) | undefined;
  #dirty = false;
  #delayMs = DEBOUNCE_MS;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> | undefined;

  constructor(path: string, log: Logger) {
    this.place = path;
    this.#log = log;
    this.#db = new Low(new DurableFileAdapter(path, log), new Map());
  }

  async open(): Promise<AgentRecord[]> {
    const release = await claimFile(this.place, "Two registries cannot share a file. Give this one its own --db-path.");
    try {
      await this.#db.read();
    } catch (error) {
      release();
      throw error;
    }
    this.#release = release;
    return [...this.#db.data.values()];
  }

  put(record: AgentRecord): void {
    this.#db.data.set(record.registration.agent_id, record);
    this.#schedule();
  }

  delete(agentId: string): void {
    this.#db.data.delete(agentId);
    this.#schedule();
  }

  async close(): Promise<void> {
    const release = this.#release;
    this.#release = undefined;
    clearTimeout(this.#timer);
    await this.#writing;
    if (release && this.#dirty) {
      await this.#write();
    }
    release?.();
  }

  #schedule(): void {
    this.#dirty = true;
    if (this.#timer || !this.#release) {
      return;
    }
    this.#timer = setTimeout(async () => {
      this.#writing = this.#write();
      await this.#writing;
      this.#timer = undefined;
      if (this.#dirty) {
        this.#schedule();
      }
    }, this.#delayMs);
  }

  async #write(): Promise<void> {
    this.#dirty = false;
    const started = performance.now();
    try {
      await this.#db.write();
      // A larger file is written less often, which keeps writing to a tenth of the registry's time.
      this.#delayMs = Math.min(MAX_DELAY_MS, Math.max(DEBOUNCE_MS, 10 * (performance.now() - started)));
    } catch (error) {
      this.#log.error(`${messageOf(error)} The registry goes on from memory and will try again.`);
      this.#dirty = true;
      this.#delayMs = RETRY_MS;
    }
  }
}
