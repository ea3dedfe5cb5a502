import { closeSync, openSync, readFileSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { LIMITS } from "../../src/protocol/limits.js";
import { tempFolder } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { startPostgres } from "../support/postgres.js";
import { query } from "./postgres.js";

it("trims the departed agents that fill a table, and keeps every healthy one", async () => {
  const DATABASE_URL = await (await startPostgres()).newDatabase();
  const mesh = await testMesh({ DATABASE_URL });
  await mesh.register("seed", [], { http_host: "far.invalid" });
  await mesh.stopRegistry();
  const total = LIMITS.departedAgents + 3000;
  await query(
    DATABASE_URL,
    `INSERT INTO meshctl_agents (id, healthy, record)
     SELECT 'job-' || n, n % 100 = 0,
       replace(replace(record, '"seed"', '"job-' || n || '"'), '"healthy"', CASE n % 100 WHEN 0 THEN '"healthy"' ELSE '"unhealthy"' END)
     FROM meshctl_agents, generate_series(1, ${total}) n`,
  );

  await mesh.startRegistry();
  expect(await mesh.listed("?status=healthy")).toHaveLength(1 + total / 100);
  const counts = () =>
    query(DATABASE_URL, "SELECT count(*)::integer FROM meshctl_agents GROUP BY healthy ORDER BY healthy");
  await expect.poll(counts).toEqual([{ count: LIMITS.departedAgents }, { count: 1 + total / 100 }]);
});

it("opens a file that is too long for one string, and keeps every healthy agent", async () => {
  const file = join(tempFolder(), "db.json");
  const mesh = await testMesh({ DATABASE_URL: file });
  const tool = { function_name: "work", capability: "work", description: "x".repeat(4_000_000) };
  await mesh.register("seed", [tool], { http_host: "far.invalid" });
  await mesh.stopRegistry();
  const [seed] = JSON.parse(readFileSync(file, "utf8")).agents;
  const descriptor = openSync(file, "w");
  writeSync(descriptor, '{"format":1,"agents":[');
  for (let n = 0; n <= 140; n++) {
    const registration = { ...seed.registration, agent_id: `job-${n}`, name: `job-${n}` };
    const record = { ...seed, registration, status: n % 70 === 0 ? "healthy" : "unhealthy" };
    writeSync(descriptor, `${n > 0 ? "," : ""}\n${JSON.stringify(record)}`);
  }
  writeSync(descriptor, "\n]}\n");
  closeSync(descriptor);
  expect(statSync(file).size).toBeGreaterThan(2 ** 29);

  await mesh.startRegistry();
  const healthy = await mesh.listed("?status=healthy");
  expect(healthy.map(({ id }) => id).sort()).toEqual(["job-0", "job-140", "job-70"]);
  await mesh.stopRegistry();
  expect(statSync(file).size).toBeLessThan(LIMITS.departedBytes + 13_000_000);
});
