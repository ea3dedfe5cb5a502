import fc from "fast-check";
import { expect, it } from "vitest";
import { layOut, WIDTH } from "../../src/dashboard/web/views/mesh/layout.js";

const targetLists = fc.array(fc.array(fc.nat(11), { maxLength: 3 }), { minLength: 1, maxLength: 12 });

it("places any wiring, cycles too, with no overlap and a lane in each column that a wire skips", () => {
  const sound = fc.property(targetLists, (lists) => {
    const nodes = lists.map((list, index) => ({
      id: `${index}`,
      rows: list.length,
      targets: list.map((target) => `${target % lists.length}`),
    }));
    const { boxes, lanes } = layOut(nodes);
    const all = [...boxes.values()];
    const overlap = (a, b) => a !== b && Math.abs(a.x - b.x) < WIDTH && a.y <= b.y && b.y <= a.y + a.height;
    expect(all.filter((a) => all.some((b) => overlap(a, b)))).toEqual([]);

    const columns = [...new Set(all.map(({ x }) => x))].sort((a, b) => a - b);
    for (const { id, targets } of nodes) {
      for (const target of targets) {
        const skipped = columns.filter((x) => x > boxes.get(id).x && x < boxes.get(target).x);
        expect(lanes(id, target).map(({ x }) => x)).toEqual(skipped);
      }
    }
  });
  fc.assert(sound);
});
