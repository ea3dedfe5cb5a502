import { once } from "node:events";
import { join } from "node:path";
import { createServer } from "node:tls";
import { Redis } from "ioredis";
import { expect, it, vi } from "vitest";
import { RedisLink } from "../../src/net/redis.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { afterwards, freePort, logged, tempFolder } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { background, PASSWORD, startRedis } from "../support/servers.js";
import { query, traceOf } from "../support/traces.js";

const SLOTS = 16_384;
const linesWith = (text) => logged().split(text).length - 1;

/** A private CA, and a certificate that has the name localhost and no address. */
function certificates() {
  const authority = createAuthority();
  const request = { commonName: "redis", spiffeId: "spiffe://test/redis", hosts: ["localhost"], lifetimeMs: 3_600_000 };
  const pair = issueLeaf(authority, request);
  const ca = String(authority.certificate);
  const folder = tempFolder({ ca, ...pair });
  const [caFile, certFile, keyFile] = ["ca", "cert", "key"].map((name) => join(folder, name));
  return {
    options: { ca, ...pair, servername: "localhost" },
    flags: ["--tls-ca-cert-file", caFile, "--tls-cert-file", certFile, "--tls-key-file", keyFile],
    query: `?ssl_ca_certs=${caFile}&ssl_certfile=${certFile}&ssl_keyfile=${keyFile}`,
  };
}

async function startNode(tls, more = []) {
  const port = await freePort();
  const listening = tls ? ["--port", "0", "--tls-port", `${port}`, ...tls.flags] : ["--port", `${port}`];
  const flags = ["--bind", "127.0.0.1", "--save", "", "--requirepass", PASSWORD, "--masterauth", PASSWORD];
  const server = background("redis-server", [...flags, ...listening, ...more]);
  const retries = { retryStrategy: () => 50, maxRetriesPerRequest: 200 };
  const client = new Redis({ host: "127.0.0.1", port, password: PASSWORD, protocol: 2, tls: tls?.options, ...retries });
  afterwards(() => client.disconnect());
  await client.on("error", () => {}).ping();
  const url = tls ? `rediss://:${PASSWORD}@localhost:${port}${tls.query}` : `redis://:${PASSWORD}@127.0.0.1:${port}`;
  return { ...server, port, client, url };
}

/** Three nodes. The first has no slots, and each of the others has one of the two streams. */
async function startCluster(tls) {
  const nodes = [];
  for (let n = 0; n < 3; n++) {
    const bus = await freePort();
    const flags = ["--cluster-enabled", "yes", "--cluster-port", `${bus}`, "--cluster-announce-ip", "127.0.0.1"];
    const secure = tls ? ["--tls-cluster", "yes", "--tls-replication", "yes"] : [];
    const node = await startNode(tls, [...flags, ...secure, "--repl-diskless-sync-delay", "0"]);
    await node.client.cluster("SET-CONFIG-EPOCH", n + 1);
    nodes.push({ ...node, bus });
  }
  const [seed, spans, events] = nodes;
  const slot = await seed.client.cluster("KEYSLOT", "mesh:trace");
  await spans.client.cluster("ADDSLOTS", slot);
  await events.client.cluster("ADDSLOTSRANGE", 0, slot - 1, slot + 1, SLOTS - 1);
  for (const [from, to] of [
    [seed, spans],
    [seed, events],
    [spans, events],
  ]) {
    await from.client.call("CLUSTER", "MEET", "127.0.0.1", to.port, to.bus);
  }
  for (const { client } of nodes) {
    await expect.poll(() => client.cluster("INFO")).toMatch(/cluster_state:ok.*cluster_known_nodes:3/s);
  }
  return { seed, spans, events };
}

/** Gives a function that makes a traced call, and waits until its span has reached the registry through Redis. */
async function meshOn(REDIS_URL) {
  const env = { MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true", REDIS_URL };
  for (const [name, value] of Object.entries(env)) {
    vi.stubEnv(name, value);
  }
  const mesh = await testMesh(env);
  const agent = await mesh.agent("a", { name: "echo", execute: () => 1 });
  const trace = async (id) => {
    await call(agent, "echo", {}, { "x-trace-id": id });
    await traceOf(mesh.url, id, 1);
  };
  return { url: mesh.url, trace };
}

it("spans pass through a cluster on TLS whose nodes announce bare addresses", async () => {
  const { seed, spans, events } = await startCluster(certificates());
  const { url, trace } = await meshOn(seed.url);
  await trace("sent");
  expect(await spans.client.xlen("mesh:trace")).toBe(1);

  const event = { trace_id: "event", span_id: "s", agent_name: "a", operation: "tool:x", event_type: "span_end" };
  await events.client.xadd("mcp-mesh:traces", "*", ...Object.entries(event).flat(), "timestamp", "1640995200");
  await traceOf(url, "event", 1);
  expect([linesWith("WARN"), linesWith("Reading spans")]).toEqual([0, 1]);
});

it("spans go on after the node in the URL fails and its replica takes over", async () => {
  const { seed: replica, spans: primary } = await startCluster();
  await replica.client.cluster("REPLICATE", await primary.client.cluster("MYID"));
  await expect.poll(() => replica.client.info("replication")).toContain("master_link_status:up");
  await expect.poll(() => primary.client.cluster("NODES")).toContain("slave");
  const { trace } = await meshOn(primary.url);
  await trace("before");

  await primary.end();
  await replica.client.cluster("FAILOVER", "TAKEOVER");
  await trace("after");
  expect(linesWith("Spans cannot be read")).toBeLessThanOrEqual(1);
  expect(logged()).not.toContain(PASSWORD);
});

it("takes a server on TLS only with its CA and under its name", async () => {
  const tls = certificates();
  const { url } = await startNode(tls);
  await (await meshOn(url)).trace("secure");

  const ping = (address) => new RedisLink(address).use((redis) => redis.ping());
  await expect(ping(url.replace(tls.query, ""))).rejects.toThrow(/certificate/);
  await expect(ping(url.replace("localhost", "127.0.0.1"))).rejects.toThrow("does not match certificate's altnames");
  await expect(ping(url.replace("/ca&", "/none&"))).rejects.toThrow("none: there is no such file");
});

it("names the server in its TLS handshake", async () => {
  const tls = certificates();
  const names = [];
  const server = createServer(tls.options, (socket) => {
    names.push(socket.servername);
    socket.destroy();
  });
  afterwards(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const link = new RedisLink(`rediss://localhost:${server.address().port}${tls.query}`);
  await expect(link.use((redis) => redis.ping())).rejects.toThrow("Redis at localhost");
  expect(names).toEqual(["localhost"]);
});

it("says once that Redis refuses its reads", async () => {
  const { client, env } = await startRedis();
  await client.acl("SETUSER", "default", "-xreadgroup");
  const { url } = await testMesh(env);
  const refusals = async () => Number(/xreadgroup:.*rejected_calls=(\d+)/.exec(await client.info("commandstats"))?.[1]);
  await expect.poll(refusals).toBeGreaterThan(5);
  expect([linesWith("Spans cannot be read"), linesWith("Reading spans")]).toEqual([1, 0]);
  expect((await query(url, "status")).consumer).toMatchObject({ error: expect.stringContaining("NOPERM") });
});
