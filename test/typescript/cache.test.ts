import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { DiskCache } from "../../src/typescript/cache.js";
import { tempFolder } from "../support/basics.js";
import { project } from "./support.js";

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

const lib = (n) => `export enum Answer { It = ${n} }`;
const FILES = { "lib.ts": lib(1), "main.ts": 'import { Answer } from "./lib"; console.log(Answer.It);' };

it("is used again, follows an edit, and recovers from damage", async () => {
  const { home, write, output } = project(FILES);
  const entries = () => filesIn(home).map((path) => statSync(path).mtimeMs);
  expect(await output()).toBe("1");
  const first = entries();
  expect([await output(), entries()]).toEqual(["1", first]);

  write({ "lib.ts": lib(2) });
  expect([await output(), entries().length]).toEqual(["2", first.length]);

  for (const path of filesIn(home)) {
    expect(statSync(path).mode & 0o077).toBe(0);
    writeFileSync(path, readFileSync(path, "utf8").replaceAll("=2", "=3"));
  }
  expect(await output()).toBe("2");
});

it("is not needed", async () => {
  const { root, run } = project(FILES);
  // Nothing can be created below a file, even by root.
  expect((await run("main.ts", { MCP_MESH_HOME: join(root, "lib.ts/home") })).all).toBe("1");
});

it("is not used in a folder that others can write to", () => {
  const folder = tempFolder();
  const cache = new DiskCache(folder);
  const key = { name: "a", version: "1" };
  expect([cache.write(key, "code"), cache.read(key)]).toEqual([true, "code"]);
  chmodSync(folder, 0o777);
  expect([cache.write(key, "code"), cache.read(key)]).toEqual([false, undefined]);
});

it("stays within 128 MiB", () => {
  const folder = tempFolder();
  const cache = new DiskCache(folder);
  const text = "x".repeat(3 * 2 ** 20);
  for (let n = 0; n < 50; n++) {
    expect(cache.write({ name: `${n}`, version: "" }, text)).toBe(true);
  }
  expect(filesIn(folder).length * text.length).toBeLessThan(128 * 2 ** 20);
  expect(cache.read({ name: "49", version: "" })).toHaveLength(text.length);
});
