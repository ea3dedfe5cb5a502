import { hash } from "node:crypto";

/** Choices that follow from the seed alone. */
export function seeded(seed) {
  let count = 0;
  const next = () => hash("sha1", `${seed} ${count++}`, "buffer").readUInt32BE() / 2 ** 32;
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  return {
    between,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => ({ item, place: next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}
