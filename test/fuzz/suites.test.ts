import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { Suite } from "../../src/suite/format/suite.js";
import { TestCase } from "../../src/suite/format/test-case.js";
import { ROOT, tempFolder } from "../support/basics.js";
import { damagedJson, damagedText, forAllAsync } from "./inputs.js";

const TEST = "suites/failover/provider_stops/test.yaml";

it.each([TEST, "config.yaml", "global/routines.yaml"])(
  "plans a suite with a damaged %s, or refuses it",
  async (file) => {
    const folder = tempFolder();
    cpSync(join(ROOT, "examples/suite"), folder, { recursive: true });
    const plan = async () => {
      const suite = new Suite(folder);
      return new TestCase(
        suite,
        suite.tests.find((test) => test.file.endsWith(TEST)),
      ).plan();
    };
    expect((await plan()).assertions).not.toEqual([]);

    const sample = readFileSync(join(folder, file), "utf8");
    const texts = fc.oneof(
      damagedText(sample),
      damagedJson(parse(sample)).map((value) => JSON.stringify(value)),
    );
    await forAllAsync(
      texts,
      (text) => {
        writeFileSync(join(folder, file), text);
        return plan().catch((error) => expect(error.name, error.stack).toBe("MeshError"));
      },
      0.15,
    );
  },
);
