// What meshctl has stored, after something else has damaged it.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { readLedger } from "../../src/scaffold/deploy/ledger.js";
import { mergeYaml } from "../../src/scaffold/deploy/merge.js";
import { describeProcesses, findKey } from "../../src/supervisor/records.js";
import { findHome } from "../../src/system/home.js";
import { http, ROOT, tempFolder, writeFiles } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { answered, damagedBody, damagedText, forAll, forAllAsync, readOrRefuse } from "./inputs.js";

const stored = (path) => readFileSync(join(ROOT, "test/surface/stored/1", path), "utf8");

it("uses a process's record or passes over it", () => {
  const home = findHome({ MCP_MESH_HOME: tempFolder() });
  const id = { pid: 2 ** 30, started: "0" };
  const record = {
    ...JSON.parse(stored("home/pids/crasher.json")),
    ...{ state: "running", processes: [id], supervisor: { process: id, port: 1, token: "t" } },
  };
  const describe = (text) => {
    writeFiles(home.pids, { "crasher.json": text });
    findKey(home, "crasher", record.registryUrl);
    return describeProcesses(home, record.registryUrl);
  };
  expect(describe(JSON.stringify(record))).toMatchObject([{ name: "crasher", status: "dead" }]);
  forAll(damagedBody(record), (text) => {
    for (const { name, reason = "" } of describe(text)) {
      expect([typeof name, typeof reason]).toEqual(["string", "string"]);
    }
  });
});

it("serves a registry's file, or sets it aside whole", async () => {
  const open = async (text) => {
    const folder = tempFolder({ "registry.json": text });
    const net = await testMesh({ DATABASE_URL: join(folder, "registry.json") }).catch((error) =>
      expect(error.code, error.stack).toBe("FOREIGN_FILE"),
    );
    for (const path of net?.url ? ["agents?schemas=true", "explain/needs", "explain/graph"] : []) {
      await answered(`${net.url}/${path}`);
    }
    for (const aside of readdirSync(folder).filter((name) => name.includes("corrupt"))) {
      expect(readFileSync(join(folder, aside))).toEqual(Buffer.from(text));
    }
    return net;
  };
  const { url } = await open(stored("home/registry.json"));
  expect((await http(`${url}/agents`)).json.count).toBeGreaterThan(0);
  await open(stored("home/registry.json").replace(/"createdAt": ?\d+/, '"createdAt": 1e308'));
  await forAllAsync(damagedBody(JSON.parse(stored("home/registry.json"))), open, 0.1);
});

it("reads a scaffold's ledger or refuses it", () => {
  const folder = tempFolder();
  forAll(damagedBody({ format: 1, digests: { a: "0" }, documents: { b: ["c: 1"] } }), (text) => {
    writeFiles(folder, { ledger: text });
    const ledger = readOrRefuse(() => readLedger(join(folder, "ledger")));
    for (const lines of Object.values(ledger?.documents ?? {})) {
      expect(lines).toBeInstanceOf(Array);
    }
  });
});

it("merges into a damaged Compose file, or refuses it", () => {
  const base = "services:\n  a:\n    ports: [1]\n    env: &shared {A: 1}\n  b:\n    env: *shared\n";
  const merge = (edited) => readOrRefuse(() => mergeYaml("f", { base, edited, fresh: `${base}  c: {}\n` }));
  forAll(damagedText(base), (edited) => {
    const merged = merge(edited);
    if (merged) {
      parse(merged.text, { schema: "failsafe", logLevel: "error" });
    }
  });
  const doubling = Array.from({ length: 30 }, (_, n) => `  x${n + 1}: &x${n + 1} [*x${n}, *x${n}]\n`).join("");
  expect(merge(`services:\n  x0: &x0 a\n${doubling}`)).toBeUndefined();
  expect(merge(`services: ${"[".repeat(20_000)}${"]".repeat(20_000)}`)).toBeUndefined();
});
