import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { codeCacheOf, requireCached } from "../../src/system/code-cache.js";
import { tempFolder } from "../support/basics.js";

it("gives V8 only the compiled code that this release of Node saved", () => {
  const bundle = join(tempFolder({ "a.cjs": "exports.n = 1;" }), "a.cjs");
  const saved = codeCacheOf(requireCached(bundle).script);
  writeFileSync(`${bundle}.cache`, saved);
  expect(requireCached(bundle).script.cachedDataRejected).toBe(false);

  saved.write("v19");
  writeFileSync(`${bundle}.cache`, saved);
  const { exports, script } = requireCached(bundle);
  expect([exports, script.cachedDataRejected]).toEqual([{ n: 1 }, undefined]);
});
