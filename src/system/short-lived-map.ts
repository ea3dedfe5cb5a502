const MIN_ADDITIONS_PER_MAP = 1024;

/**
 * A map for entries that come and go with each call. V8 links each table that a Map has outgrown to the next. Once one
 * of them is in the old generation, the chain keeps deleted entries alive through minor collections, which then take
 * several times as long. Moving to a new Map now and then breaks the chain.
 */
export class ShortLivedMap<Key, Value> {
  #entries = new Map<Key, Value>();
  #additions = 0;

  get size(): number {
    return this.#entries.size;
  }

  get(key: Key): Value | undefined {
    return this.#entries.get(key);
  }

  set(key: Key, value: Value): void {
    this.#additions++;
    if (this.#additions > MIN_ADDITIONS_PER_MAP + this.#entries.size) {
      this.#entries = new Map(this.#entries);
      this.#additions = 0;
    }
    this.#entries.set(key, value);
  }

  delete(key: Key): boolean {
    return this.#entries.delete(key);
  }

  clear(): void {
    this.#entries = new Map();
  }

  // These give copies, so entries may come and go while they are read.

  keys(): Key[] {
    return [...this.#entries.keys()];
  }

  entries(): [Key, Value][] {
    return [...this.#entries];
  }

  values(): Value[] {
    return [...this.#entries.values()];
  }
}
