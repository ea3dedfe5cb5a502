import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";

// `npm run surface` records what has been added. Nothing takes a line out.
export const RECORDING = process.env.npm_lifecycle_event === "surface";

/** Holds today's facts to those in `NAME.txt`. */
export function expectRecorded(name, facts) {
  const file = join(import.meta.dirname, `${name}.txt`);
  const recorded = new Set(existsSync(file) ? readFileSync(file, "utf8").trim().split("\n") : []);
  const current = new Set(facts);
  const broken = [...recorded].filter((fact) => !current.has(fact));
  expect(broken, "Programs written for a release rely on these").toEqual([]);

  if (RECORDING) {
    return writeFileSync(file, `${[...current].sort().join("\n")}\n`);
  }
  const added = [...current].filter((fact) => !recorded.has(fact));
  expect(added, "If these are meant, run `npm run surface`").toEqual([]);
}
