import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { startRegistry } from "../../src/registry/server.js";
import { readEnvFile } from "../../src/system/env-file.js";
import { createLogger } from "../../src/system/log.js";
import { createAuthority, openAuthority } from "../../src/tls/authority.js";
import { storeContract } from "../registry/store-contract.js";
import { freePort, http, logged, ROOT, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { call, testMesh } from "../support/mesh.js";
import { startPostgres } from "../support/postgres.js";
import {
  asFiles,
  https,
  invite,
  joinedMachine,
  keepCalling,
  leaf,
  replaceCa,
  tlsMesh,
  withEnv,
} from "../support/tls.js";
import { PASSWORD, Postgres, query } from "./postgres.js";

let shared: Postgres;
beforeAll(async () => {
  shared = await Postgres.create(await freePort());
});
afterAll(() => shared.remove());

const QUICK = { DEFAULT_TIMEOUT_THRESHOLD: "3", HEALTH_CHECK_INTERVAL: "0.1" };
const fx = { name: "fx", idempotent: true, execute: () => 1.1 };
const quote = { name: "quote", dependencies: ["fx"], execute: (_args, rate) => (rate ? rate() : "unwired") };
const open = (DATABASE_URL) => startRegistry({ PORT: "0", DATABASE_URL }, createLogger("info"));
const statuses = async (mesh) => Object.fromEntries((await mesh.listed()).map(({ name, status }) => [name, status]));
const departures = async (url) =>
  (await http(`${url}/events?limit=500`)).json.events.filter(({ event_type }) => /^un|unresolved/.test(event_type));

async function twoReplicas(env = {}) {
  const DATABASE_URL = await shared.newDatabase();
  return Promise.all([testMesh({ DATABASE_URL, ...env }), testMesh({ DATABASE_URL, ...env })]);
}

/** A way to the database that the test can cut. */
async function cable(databaseUrl) {
  const url = new URL(databaseUrl);
  const [target, sockets] = [Number(url.port), new Set()];
  const server = createServer((near) => {
    const far = connect(target, "127.0.0.1");
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) {
      sockets.add(socket.on("error", () => {}));
    }
  });
  url.port = `${await freePort()}`;
  const mend = () => once(server.listen(Number(url.port), "127.0.0.1"), "listening");
  const cut = () => {
    server.close();
    for (const socket of sockets) {
      socket.destroy();
    }
  };
  await mend();
  onTestFinished(cut);
  return { url: url.href, cut, mend };
}

storeContract(() => shared.newDatabase());

it("migrates once when replicas start together, and leaves a newer schema alone", async () => {
  const url = await shared.newDatabase();
  for (const registry of await Promise.all([open(url), open(url), open(url), open(url)])) {
    await registry.stop();
  }
  expect(await query(url, "SELECT version FROM meshctl_migrations")).toEqual([{ version: 1 }, { version: 2 }]);
  await query(url, "INSERT INTO meshctl_migrations VALUES (99)");
  await expect(open(url)).rejects.toThrow("version 99, from a newer meshctl");
});

it("opens a database that schema 1 was stored in", async () => {
  const DATABASE_URL = await shared.newDatabase();
  await query(DATABASE_URL, readFileSync(join(ROOT, "test/surface/stored/1/postgres.sql"), "utf8"));
  const mesh = await tlsMesh({ DATABASE_URL, HEALTH_CHECK_INTERVAL: "600" });
  expect(await statuses(mesh)).toEqual({ fx: "healthy", shop: "healthy", gone: "unhealthy" });
  expect((await mesh.listed()).find(({ name }) => name === "shop").dependencies_resolved).toBe(1);
  expect((await mesh.ask("/admin/entities")).json.entities).toMatchObject([{ name: "partner" }]);
  await expect.poll(async () => (await mesh.ask("/trace/stored")).json.spans).toMatchObject([{ operation: "rate" }]);
});

it("opens the CA and the invites that schema 2 was stored with", async () => {
  const DATABASE_URL = await shared.newDatabase();
  const stored = (name) => join(ROOT, "test/surface/stored", name);
  for (const version of [1, 2]) {
    await query(DATABASE_URL, readFileSync(stored(`${version}/postgres.sql`), "utf8"));
  }
  const mesh = await testMesh({
    DATABASE_URL,
    MCP_MESH_TLS_PROVIDER: "local",
    MCP_MESH_CA_PASSPHRASE: "made for these tests",
  });
  const container = { ...readEnvFile(stored("2/invite.txt")), MCP_MESH_HOME: tempFolder() };
  await withEnv(container, () => mesh.agent("cart-a"));
  expect(logged()).toMatch(/cart-a-\w+ joined the mesh/);
});

it("wires across replicas, and tells each of changes, departures and traces", async () => {
  vi.stubEnv("MCP_MESH_DISTRIBUTED_TRACING_ENABLED", "true");
  const [a, b] = await twoReplicas();
  const shop = await b.agent("shop", quote);
  const provider = await a.agent("fx", fx);
  await expect.poll(() => call(shop, "quote")).toBe(1.1);

  await call(shop, "quote", {}, { "x-trace-id": "across" });
  const late = await testMesh({ DATABASE_URL: a.env.DATABASE_URL });
  for (const { url } of [a, b, late]) {
    await expect.poll(async () => (await http(`${url}/trace/across`)).json.agents).toEqual(["shop", "fx"]);
  }

  await provider.stop();
  await expect.poll(() => call(shop, "quote")).toBe("unwired");
  expect(await departures(b.url)).toContainEqual(
    expect.objectContaining({ event_type: "unregister", agent_name: "fx" }),
  );
});

it("agrees on one record when both replicas are told of an agent at once", async () => {
  const [a, b] = await twoReplicas();
  const ids = Array.from({ length: 200 }, (_, n) => `agent-${n}-${"x".repeat(50)}`);
  await Promise.all([
    ...ids.map((id) => a.register(id, [], { version: "1.0.0" })),
    ...ids.toReversed().map((id) => b.register(id, [], { version: "2.0.0" })),
  ]);
  const view = async (mesh) =>
    (await mesh.listed()).map((each) => `${each.id} ${each.version} ${each.created_at}`).sort();
  await expect.poll(async () => String(await view(a)) === String(await view(b))).toBe(true);
  expect(await view(a)).toHaveLength(200);
  expect(logged()).not.toContain("WARN");
});

it("expires a silent agent everywhere, but none that heartbeats elsewhere, whatever the clocks say", async () => {
  const [a, b] = await twoReplicas(QUICK);
  await a.agent({ name: "lively", heartbeatInterval: 0.2 }, fx);
  await expect.poll(() => statuses(b)).toEqual({ lively: "healthy" });
  await query(a.env.DATABASE_URL, "UPDATE meshctl_agents SET seen_at = '2001-01-01'");
  const now = Date.now;
  vi.spyOn(Date, "now").mockImplementation(() => now() + 1_800_000);
  // Two terms in a row, both begun after the lively agent's first.
  for (const id of ["silent-1", "silent-2"]) {
    await a.register(id);
    for (const mesh of [a, b]) {
      await expect.poll(async () => (await statuses(mesh))[id]).toBe("unhealthy");
    }
  }
  expect((await departures(b.url)).map(({ agent_name }) => agent_name)).toEqual(["silent-2", "silent-1"]);
  const fresh = "SELECT FROM meshctl_agents WHERE healthy AND seen_at > now() - interval '1 minute'";
  expect(await query(a.env.DATABASE_URL, fresh)).toHaveLength(1);
});

it("sends agents away from a replica that is cut off, which catches up when it is back", async () => {
  const DATABASE_URL = await shared.newDatabase();
  const line = await cable(DATABASE_URL);
  const b = await testMesh({ DATABASE_URL, ...QUICK });
  const a = await testMesh({ DATABASE_URL: line.url, ...QUICK });
  const options = { registryUrl: `${a.url},${b.url}`, heartbeatInterval: 0.2 };
  const shop = await a.agent({ name: "shop", ...options }, quote);
  const leaver = await b.agent({ name: "leaver", heartbeatInterval: 0.2 });
  await expect.poll(() => statuses(a)).toEqual({ shop: "healthy", leaver: "healthy" });

  line.cut();
  await leaver.stop();
  await b.agent({ name: "fx", heartbeatInterval: 0.2 }, fx);
  await expect.poll(() => call(shop, "quote")).toBe(1.1);
  expect((await http(`${a.url}/ready`)).status).toBe(503);
  expect((await http(`${a.url}/livez`)).status).toBe(200);
  await b.register("silent");
  await expect.poll(async () => (await statuses(b)).silent).toBe("unhealthy");

  await line.mend();
  await expect
    .poll(() => statuses(a))
    .toEqual({ shop: "healthy", leaver: "unhealthy", fx: "healthy", silent: "unhealthy" });
  await expect.poll(async () => (await http(`${a.url}/ready`)).status).toBe(200);
  expect((await departures(b.url)).map(({ agent_name }) => agent_name)).toEqual(["silent", "leaver"]);
});

it("goes on alone without the database, and writes back what that has lost", async () => {
  const DATABASE_URL = await shared.newDatabase();
  const line = await cable(DATABASE_URL);
  const mesh = await testMesh({ DATABASE_URL: line.url });
  const stored = async () =>
    (await query(DATABASE_URL, "SELECT id FROM meshctl_agents ORDER BY 1")).map(({ id }) => id);
  await mesh.register("before");
  await expect.poll(stored).toEqual(["before"]);
  line.cut();
  await query(DATABASE_URL, "DELETE FROM meshctl_agents");
  expect(await mesh.register("during")).toMatchObject({ status: "success" });
  await line.mend();
  await expect.poll(stored).toEqual(["before", "during"]);
});

it("shares trusted entities", async () => {
  const DATABASE_URL = await shared.newDatabase();
  const a = await tlsMesh({ DATABASE_URL });
  // Another machine: the same CA, and a folder of its own.
  const b = await testMesh({ ...a.env, PORT: `${await freePort()}`, MCP_MESH_TRUST_DIR: tempFolder() });
  const partner = createAuthority();
  const cli = await workspace(
    { "ca.pem": String(partner.certificate) },
    { env: { ...asFiles(leaf(a.authority, "admin"), a.ca), MCP_MESH_REGISTRY_URL: a.url } },
  );
  const credentials = leaf(partner, "guest", { domain: "partner.example" });
  const reaches = (mesh) =>
    https(`${mesh.url}/agents`, credentials).then(
      ({ status }) => status === 200,
      () => false,
    );

  await cli.run("entity", "register", "partner", "--ca-cert", "ca.pem");
  await expect.poll(() => reaches(b)).toBe(true);
  expect((await cli.json("entity", "list", "--registry-url", b.url)).entities).toMatchObject([{ name: "partner" }]);
  expect(await cli.fail("entity", "register", "twin", "--ca-cert", "ca.pem")).toContain(
    'belongs to the entity "partner"',
  );
  await a.foreignAgent({ name: "guest", registryUrl: b.url }, credentials, fx);
  await expect.poll(a.listed).toHaveLength(1);
  expect(await cli.call("fx")).toBe("1.1");

  await cli.run("entity", "rotate");
  const events = (as) => https(`${b.url}/events?type=rotate`, as);
  await expect.poll(async () => (await events(leaf(a.authority, "admin"))).json.count).toBe(1);
  // The other replica knows the partner's rights too.
  expect((await events(credentials)).status).toBe(403);
  await cli.run("entity", "revoke", "partner");
  await expect.poll(() => reaches(b)).toBe(false);
  expect(await a.listed()).toMatchObject([{ status: "unhealthy" }]);
});

it("says what is wrong with the database, without its password", async () => {
  const url = new URL(await shared.newDatabase());
  const cli = await workspace();
  const run = async (DATABASE_URL) => (await cli.spawn(["registry", "run"], { env: { DATABASE_URL } })).all;
  url.password = "wrong-secret";
  const outputs = [
    await run(url.href),
    await run("postgres://me:wrong-secret@:x/"),
    await run("mysql://me:wrong-secret@db"),
  ];
  expect(outputs).toEqual(
    ["password authentication failed", "not a valid URL", "a mysql database"].map((part) =>
      expect.stringContaining(part),
    ),
  );
  expect(outputs.join()).not.toContain("wrong-secret");
});

it("fails no call and unwires nobody when a replica is killed and PostgreSQL restarts", async () => {
  const postgres = await startPostgres();
  const database = new URL(await postgres.newDatabase());
  database.password = "";
  const ports = [await freePort(), await freePort(), await freePort()];
  const urls = ports.map((port) => `http://127.0.0.1:${port}`);
  const cli = await workspace(
    {
      "fx.ts": agentFile("fx", '{ name: "fx", execute: () => 1.1 }'),
      "better.ts": agentFile("better", '{ name: "fx", version: "2.0.0", execute: () => 2.2 }'),
      "shop.ts": agentFile(
        "shop",
        '{ name: "quote", dependencies: ["fx"], execute: (_, fx) => (fx ? fx() : "unwired") }',
      ),
    },
    { env: { MCP_MESH_REGISTRY_URL: urls.join(), MCP_MESH_HEALTH_INTERVAL: "0.5" } },
  );
  const env = {
    ...QUICK,
    DATABASE_URL: database.href,
    PGPASSWORD: PASSWORD,
    MCP_MESH_HOME: join(cli.cwd, "fx.ts/none"),
  };
  const replicas = ports.map((port) => cli.spawn(["registry", "run", "--port", `${port}`], { env }));
  const ready = (url) => http(`${url}/ready`).then(({ status }) => status, String);
  for (const url of urls) {
    await expect.poll(() => ready(url)).toBe(200);
  }
  await cli.run("start", "fx.ts", "-d");
  await cli.run("start", "shop.ts", "-d", "--registry-url", urls.toReversed().join());
  const shop = { url: (await cli.json("status", "shop")).endpoint };

  const answers = new Map();
  let loading = true;
  const load = Array.from({ length: 4 }, async () => {
    while (loading) {
      const answer = await call(shop, "quote").catch(String);
      answers.set(answer, (answers.get(answer) ?? 0) + 1);
    }
  });
  /** Waits until a replica has expired an agent that registered just now, so that a whole term has passed. */
  const outlastATerm = async (id) => {
    await http(`${urls[1]}/heartbeat`, { body: { agent_id: id } });
    await expect.poll(async () => (await departures(urls[2]))[0]?.agent_id).toBe(id);
  };
  try {
    replicas[0].kill("SIGKILL");
    await outlastATerm("marker-1");
    await postgres.stop("SIGQUIT");
    await expect.poll(() => ready(urls[1])).toBe(503);
    await postgres.start();
    for (const url of urls.slice(1)) {
      await expect.poll(() => ready(url)).toBe(200);
    }
    await outlastATerm("marker-2");
    await cli.run("start", "better.ts", "-d");
    await expect.poll(() => answers.has(2.2)).toBe(true);
  } finally {
    loading = false;
    await Promise.all(load);
  }
  expect([...answers.keys()]).toEqual([1.1, 2.2]);
  for (const url of urls.slice(1)) {
    expect((await departures(url)).map(({ agent_id }) => agent_id)).toEqual(["marker-2", "marker-1"]);
  }

  replicas[1].kill("SIGTERM");
  const { exitCode, stdout, all } = await replicas[1];
  expect(exitCode).toBe(0);
  const levels = stdout.split("\n").map((line) => JSON.parse(line).level);
  expect(new Set(levels)).toEqual(new Set(["info", "warn"]));
  expect(all).not.toContain("s3same");
});

it("replicas with a passphrase share one CA, their invites and its replacement", async () => {
  const env = {
    DATABASE_URL: await shared.newDatabase(),
    MCP_MESH_TLS_PROVIDER: "local",
    MCP_MESH_CA_PASSPHRASE: "correct horse battery",
  };
  const [first, second] = await Promise.all([testMesh(env), testMesh(env)]);
  const ca = ({ env }) => readFileSync(join(env.MCP_MESH_HOME, "tls/ca.pem"), "utf8");
  const admin = async (mesh) => {
    const credentials = leaf(await openAuthority(join(mesh.env.MCP_MESH_HOME, "tls")), "admin");
    return { ask: (path, options) => https(mesh.url + path, credentials, options) };
  };
  expect(ca(first)).toBe(ca(second));
  expect(JSON.stringify(await query(env.DATABASE_URL, "SELECT * FROM meshctl_documents"))).not.toMatch(/BEGIN|KEY-/);
  await expect(testMesh({ ...env, MCP_MESH_CA_PASSPHRASE: "not the right passphrase" })).rejects.toThrow(
    "does not open the CA",
  );

  const single = await invite(await admin(first));
  const joins = await Promise.allSettled([first, second, first, second].map((mesh) => joinedMachine(mesh, single)));
  expect(joins.filter(({ status }) => status === "fulfilled")).toHaveLength(1);

  const reusable = await invite(await admin(first), { reusable: true, name: "pods" });
  await withEnv(reusable.env, () => second.agent("fx", fx));
  const shop = withEnv(reusable.env, () => first.create("shop"));
  const rate = shop.dependency({ capability: "fx", required: true });
  await shop.start();
  const load = keepCalling(() => rate());
  const before = ca(first);
  await replaceCa(second);
  await expect.poll(() => ca(first)).toBe(ca(second));
  expect(ca(first)).not.toContain(before);
  expect((await load.stop()).errors).toEqual([]);

  const third = await testMesh(env);
  await withEnv(reusable.env, () => third.agent("late"));
  await (await admin(third)).ask("/admin/machines/pods", { method: "DELETE" });
  await expect
    .poll(async () => (await (await admin(first)).ask("/agents?status=healthy")).json.agents ?? [])
    .toEqual([]);
});

it("replicas that each have a copy of the CA refuse to replace it", async () => {
  const mesh = await tlsMesh({ DATABASE_URL: await shared.newDatabase() });
  await expect(replaceCa(mesh)).rejects.toThrow("MCP_MESH_CA_PASSPHRASE");
});
