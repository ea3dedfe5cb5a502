/** Bounds an LRUCache. Its own `max` would set the whole room aside at once, which takes milliseconds for thousands. */
export function atMost(entries: number): { maxSize: number; sizeCalculation: () => number } {
  return { maxSize: entries, sizeCalculation: () => 1 };
}
