import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { LIMITS } from "../../src/protocol/limits.js";
import { createAuthority, openAuthority } from "../../src/tls/authority.js";
import { freePort, http, logged } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { startPostgres } from "../support/postgres.js";
import { https, invite, joinedMachine, leaf } from "../support/tls.js";
import { query } from "./postgres.js";

/** A database whose URL also names the place of a standby. `lag` makes that, and it gets nothing afterwards. */
async function databaseWithStandby() {
  const primary = await startPostgres();
  const direct = await primary.newDatabase();
  const port = await freePort();
  const lag = async () => {
    const standby = await primary.laggingStandby(port);
    onTestFinished(() => standby.remove());
    return async () => {
      await primary.stop("SIGQUIT");
      await standby.promote();
    };
  };
  return {
    DATABASE_URL: direct.replace(`:${primary.port}/`, `:${primary.port},127.0.0.1:${port}/`),
    primaryUrl: direct,
    standbyUrl: direct.replace(`:${primary.port}/`, `:${port}/`),
    lag,
  };
}

const offers = async (mesh) =>
  (await mesh.listed("?status=healthy"))
    .map(({ name, capabilities }) => `${name}(${(capabilities ?? []).map((each) => each.name)})`)
    .sort();

it("gives a standby that lagged the changes, arrivals and departures that it lacks", async () => {
  const { DATABASE_URL, primaryUrl, standbyUrl, lag } = await databaseWithStandby();
  // No heartbeat and no expiry comes to help.
  const env = { DATABASE_URL, DEFAULT_TIMEOUT_THRESHOLD: "600" };
  const slow = { heartbeatInterval: 200 };
  const [a, b] = await Promise.all([testMesh(env), testMesh(env)]);
  const fx = await a.agent({ name: "fx", ...slow }, { name: "old", execute: () => 1 });
  const shop = await b.agent(
    { name: "shop", ...slow },
    { name: "quote", dependencies: ["rate"], execute: (_, rate) => rate?.() },
  );
  const workers = Array.from({ length: LIMITS.departedPerName + 3 }, (_, n) => `worker-${n}`);
  for (const id of workers) {
    await a.register(id, [], { name: "worker" });
  }
  const healthyIn = async (url) => (await query(url, "SELECT FROM meshctl_agents WHERE healthy")).length;
  await expect.poll(() => healthyIn(primaryUrl)).toBe(2 + workers.length);
  const failOver = await lag();

  fx.addTool({ name: "rate", execute: () => 1.1 });
  fx.remove("old");
  await b.register("late", [], { http_host: "far.invalid" });
  await Promise.all(workers.map((id) => http(`${a.url}/agents/${id}`, { method: "DELETE" })));
  const expected = ["fx(rate)", "late()", "shop(quote)"];
  for (const mesh of [a, b]) {
    await expect.poll(() => offers(mesh)).toEqual(expected);
  }
  await expect.poll(() => healthyIn(primaryUrl)).toBe(3);

  await failOver();
  await expect.poll(() => healthyIn(standbyUrl)).toBe(3);
  const fresh = await testMesh({ ...env, DATABASE_URL: standbyUrl });
  for (const mesh of [a, b, fresh]) {
    await expect.poll(() => offers(mesh)).toEqual(expected);
  }
  expect(await call(shop, "quote")).toBe(1.1);
  const { events } = (await http(`${b.url}/events?type=dependency_unresolved`)).json;
  expect(events).toEqual([]);
});

it("undoes no revocation and loses no machine or partner", async () => {
  const { DATABASE_URL, standbyUrl, lag } = await databaseWithStandby();
  const env = { DATABASE_URL, MCP_MESH_TLS_PROVIDER: "local", MCP_MESH_CA_PASSPHRASE: "correct horse battery" };
  const [a, b] = [await testMesh(env), await testMesh(env)];
  const credentials = leaf(await openAuthority(join(a.env.MCP_MESH_HOME, "tls")), "admin");
  const adminOf = ({ url }) => ({ ask: (path, options) => https(url + path, credentials, options) });
  const admin = adminOf(a);
  const addPartner = (name) =>
    admin.ask(`/admin/entities/${name}`, {
      method: "PUT",
      body: { pem: String(createAuthority(undefined, name).certificate) },
    });
  const trusted = async (mesh) => {
    const { ask } = adminOf(mesh);
    const { machines } = (await ask("/admin/machines")).json;
    const { entities } = (await ask("/admin/entities")).json;
    return [...machines.map(({ name, status }) => `${name} ${status}`), ...entities.map(({ name }) => name)];
  };
  await joinedMachine(a, await invite(admin), "stolen");
  await addPartner("former");
  expect(await trusted(a)).toEqual(["stolen active", "former"]);
  const failOver = await lag();

  await admin.ask("/admin/machines/stolen", { method: "DELETE" });
  await joinedMachine(b, await invite(admin), "laptop");
  await admin.ask("/admin/entities/former", { method: "DELETE" });
  await addPartner("current");
  const expected = ["stolen revoked", "laptop active", "current"];
  await expect.poll(() => trusted(b)).toEqual(expected);

  await failOver();
  await expect.poll(logged).toContain("lost the latest changes to the machines");
  await expect.poll(logged).toContain("lost the latest changes to the entities");
  const fresh = await testMesh({ ...env, DATABASE_URL: standbyUrl });
  for (const mesh of [a, b, fresh]) {
    // One replica may have restored what was lost before the other has connected again.
    await expect.poll(() => trusted(mesh)).toEqual(expected);
  }
});
