import { expect, it } from "vitest";
import { ShortLivedMap } from "../../src/system/short-lived-map.js";

it("keeps the entries that stay while thousands of others come and go", () => {
  const map = new ShortLivedMap();
  for (let key = 0; key < 5000; key++) {
    map.set(key, `v${key}`);
    if (key % 2000 !== 0) {
      map.delete(key);
    }
  }
  expect(map.values()).toEqual(["v0", "v2000", "v4000"]);
  expect([map.get(2000), map.get(2001)]).toEqual(["v2000", undefined]);
});
