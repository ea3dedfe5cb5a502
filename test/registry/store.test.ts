import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { startRegistry } from "../../src/registry/server.js";
import { JsonSplitter } from "../../src/registry/stores/json-splitter.js";
import { createLogger } from "../../src/system/log.js";
import { http, logged, tempFolder } from "../support/basics.js";
import { alive, workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";
import { storeContract } from "./store-contract.js";

const open = (DATABASE_URL) => startRegistry({ PORT: "0", DATABASE_URL }, createLogger("info"));

storeContract(() => join(tempFolder(), "db.json"));

it("keeps its file private", async () => {
  const file = join(tempFolder(), "db.json");
  const mesh = await testMesh({ DATABASE_URL: file });
  await mesh.register("a");
  await mesh.stopRegistry();
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

it.each(['{"format":1,"agents":[{"regis', "", '{"format":1,"agents":[{"status":7}]}'])(
  "sets the corrupt file %j aside",
  async (content) => {
    const folder = tempFolder({ "db.json": content });
    const mesh = await testMesh({ DATABASE_URL: join(folder, "db.json") });
    await mesh.register("a");
    await mesh.stopRegistry();
    const aside = readdirSync(folder).find((name) => name.startsWith("db.json.corrupt-"));
    expect(readFileSync(join(folder, aside), "utf8")).toBe(content);
    expect(logged()).toContain(aside);
  },
);

it.each([
  ["one record is damaged", (text) => text.replace('"agent_id":"b"', '"agent_id":7'), ["a", "c"]],
  ["the end is missing", (text) => text.slice(0, -40), ["a", "b"]],
])("keeps the sound records of a file when %s", async (_, damage, kept) => {
  const folder = tempFolder();
  const file = join(folder, "db.json");
  const mesh = await testMesh({ DATABASE_URL: file });
  for (const id of ["a", "b", "c"]) {
    await mesh.register(id, [], { http_port: 0 });
  }
  await mesh.stopRegistry();
  writeFileSync(file, damage(readFileSync(file, "utf8")));
  // The second start reads the file that the first has put in its place.
  for (let start = 0; start < 2; start++) {
    await mesh.startRegistry();
    expect((await mesh.listed()).map(({ id }) => id)).toEqual(kept);
    await mesh.stopRegistry();
  }
  expect(readdirSync(folder).filter((name) => name.includes("corrupt"))).toHaveLength(1);
});

it("splits any document into its items, wherever its chunks end", () => {
  const text = fc.string({ unit: fc.constantFrom(...'"\\{}[],ü🙂a') });
  const items = fc.array(fc.dictionary(text, fc.oneof(text, fc.array(fc.dictionary(text, text), { maxLength: 2 }))));
  fc.assert(
    fc.property(items, text, fc.integer({ min: 1, max: 40 }), fc.nat(2), (list, note, size, indent) => {
      const bytes = Buffer.from(JSON.stringify({ note, list }, undefined, indent));
      const found = [];
      const splitter = new JsonSplitter((item) => found.push(JSON.parse(item)));
      for (let at = 0; at < bytes.length; at += size) {
        splitter.write(bytes.subarray(at, at + size));
      }
      expect(found).toEqual(list);
      expect(JSON.parse(splitter.outline)).toEqual({ note, list: [...list.keys()] });
    }),
    { numRuns: 50 },
  );
});

it.each([
  ['{"format":2,"members":{}}', "from a newer meshctl"],
  ["SQLite format 3\0…", "an SQLite database"],
])("leaves the foreign file %j alone", async (content, message) => {
  const file = join(tempFolder(), "db.json");
  writeFileSync(file, content);
  await expect(open(file)).rejects.toThrow(message);
  expect(readFileSync(file, "utf8")).toBe(content);
});

it("lets only one registry have a file", async () => {
  const file = join(tempFolder(), "db.json");
  const outcomes = await Promise.allSettled([open(file), open(file)]);
  await outcomes.find(({ value }) => value).value.stop();
  expect(outcomes.filter(({ reason }) => reason).map(({ reason }) => reason.message)).toEqual([
    expect.stringContaining("is in use by process"),
  ]);
  await (await open(file)).stop();
});

it("leaves a file that opens after kill -9 in the middle of a write", async () => {
  const cli = await workspace();
  const file = join(cli.home, `registry-${cli.port}.json`);
  const register = (n) =>
    http(`${cli.url}/heartbeat`, { body: { agent_id: `a${n}`, kwargs: { padding: "x".repeat(200_000) } } });
  let [count, stored] = [0, 0];
  for (let round = 0; round < 3; round++) {
    await cli.run("start", "--registry-only", "-d");
    expect(await cli.healthy()).toHaveLength(stored);
    while (!existsSync(file) || !existsSync(`${file}.tmp`)) {
      await register((count++ % 40) + 40 * round);
    }
    const [pid] = cli.pids("registry");
    process.kill(pid, "SIGKILL");
    await expect.poll(() => alive(pid)).toBe(false);
    stored = JSON.parse(readFileSync(file, "utf8")).agents.length;
    expect(stored).toBeGreaterThan(0);
  }
});
