import { execa } from "execa";
import { expect, it, vi } from "vitest";
import { freePort, http, httpServer, logged, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import { background, PASSWORD, startRedis } from "../support/servers.js";
import { metric, query, traceOf } from "../support/traces.js";
import { peers } from "./peers.js";

const GROUP = "mcp-mesh-registry-processors";
const ID = "4bf92f3577b34da6a3ce929d0e0e4736";
const echo = { name: "echo", execute: () => 1 };

/** A mesh whose registry and agents all use this Redis. */
function meshOn({ env }) {
  for (const [name, value] of Object.entries(env)) {
    vi.stubEnv(name, value);
  }
  return testMesh(env);
}

const finished = (trace_id, span_id) => ({
  ...{ trace_id, span_id, parent_span: "null", function_name: "rate", agent_id: "fx-1", agent_name: "fx" },
  ...{ start_time: "1767225600.25", end_time: "1767225600.5", duration_ms: "250.0", success: "True", error: "null" },
});

it("spans travel by Redis from agents to the registry, as built", async () => {
  const { env, client } = await startRedis();
  const shop = '{ name: "quote", dependencies: [{ capability: "rate" }], execute: (_, rate) => rate() }';
  const files = { "fx.ts": agentFile("fx", '{ name: "rate", execute: () => 2 }'), "shop.ts": agentFile("shop", shop) };
  const cli = await workspace(files, { env: { REDIS_URL: env.REDIS_URL } });
  await cli.run("start", "fx.ts", "shop.ts", "-d", "--dte");
  await cli.call("quote");

  await expect.poll(() => cli.json("trace")).toMatchObject([{ SpanCount: 3, Agents: ["shop", "fx"] }]);
  expect(await client.xlen("mesh:trace")).toBe(3);
  const status = await query(cli.url, "status");
  expect(status.consumer).toMatchObject({ status: "running", consumer_group: GROUP });
  expect(JSON.stringify(status) + (await cli.run("logs", "registry")).stdout).not.toContain(PASSWORD);
});

it("reads both streams, and takes over what a dead consumer left", async () => {
  const redis = await startRedis();
  const { client, add } = redis;
  await client.xgroup("CREATE", "mesh:trace", GROUP, "0", "MKSTREAM");
  const [left, busy] = [await add("mesh:trace", finished("left", "s")), await add("mesh:trace", finished("busy", "s"))];
  await client.xreadgroup("GROUP", GROUP, "alive", "STREAMS", "mesh:trace", ">");
  await client.xclaim("mesh:trace", GROUP, "dead", 0, left, "IDLE", 60_000);
  await add("mesh:trace", { nonsense: "yes" });
  const event = { trace_id: "events", span_id: "s", agent_name: "weather", operation: "tool:get_weather" };
  await add("mcp-mesh:traces", { ...event, event_type: "span_start", timestamp: "1640995200" });

  const { url } = await meshOn(redis);
  await add("mcp-mesh:traces", { ...event, event_type: "span_end", timestamp: "1640995200.15", duration_ms: "150" });
  await expect.poll(() => query(url, "events")).toMatchObject({ duration_ms: 150, span_count: 1, success: true });
  expect((await traceOf(url, "left", 1)).spans).toMatchObject([{ operation: "rate", duration_ms: 250, success: true }]);
  await expect.poll(() => client.xpending("mesh:trace", GROUP)).toEqual([1, busy, busy, [["alive", "1"]]]);
  expect(await metric(url, 'mesh_registry_spans_total{outcome="invalid"}')).toBe(1);
});

it("a frozen Redis holds up no call, and spans flow again after a thaw or a restart", async () => {
  const redis = await startRedis();
  const mesh = await meshOn(redis);
  const agent = await mesh.agent("a", echo);
  const traced = (id) => call(agent, "echo", {}, { "x-trace-id": id });
  await traced("before");
  await traceOf(mesh.url, "before", 1);

  redis.child.kill("SIGSTOP");
  for (let n = 0; n < 200; n++) {
    await traced("frozen");
  }
  // Long enough for both sides to give up on their connections.
  await expect.poll(logged, { timeout: 30_000 }).toContain("Spans cannot be sent: Redis");
  await expect.poll(logged, { timeout: 30_000 }).toContain("Spans cannot be read from Redis");
  expect((await query(mesh.url, "status")).consumer.status).toBe("connecting");
  redis.child.kill("SIGCONT");
  // The first batch may have been handed to the connection that was given up, and comes again by being claimed.
  await expect.poll(async () => (await query(mesh.url, "frozen")).span_count, { timeout: 60_000 }).toBe(200);

  await redis.end();
  await traced("down");
  await startRedis(redis.port);
  await traceOf(mesh.url, "down", 1);
  expect(logged()).not.toContain(PASSWORD);
});

it("MCP Mesh's registry reads the entries that our agents write", async () => {
  const { env } = await startRedis();
  const received = [];
  const collector = await httpServer((_, response, body) => response.end(void received.push(body)));
  const port = await freePort();
  const telemetry = { TELEMETRY_PROTOCOL: "http", TELEMETRY_ENDPOINT: `127.0.0.1:${collector.port}` };
  background(peers.originalRegistry, ["--host", "127.0.0.1", "--port", `${port}`], {
    env: { HOME: tempFolder(), ...env, ...telemetry, TRACE_EXPORTER_TYPE: "otlp", TEMPO_URL: collector.url },
    extendEnv: false,
  });
  const registryUrl = `http://127.0.0.1:${port}`;
  await expect.poll(async () => (await http(`${registryUrl}/health`)).status).toBe(200);

  const mesh = await meshOn({ env: {} });
  for (const [name, value] of Object.entries(env)) {
    vi.stubEnv(name, value);
  }
  const refuse = { name: "reserve_seat", execute: () => Promise.reject(new Error("the flight is full")) };
  await rawCall(await mesh.agent({ name: "booking", registryUrl }, refuse), "reserve_seat", {}, { "x-trace-id": ID });
  // It exports protobuf, in which text stands as it is.
  await expect.poll(() => received.join(), { timeout: 30_000 }).toContain("reserve_seat");
  expect(received.join()).toContain("booking");
  expect(received.join()).toContain("the flight is full");
});

it("promtool accepts the metrics of the registry and of agents", async () => {
  const mesh = await testMesh({ TRACE_EXPORTER_TYPE: "stats" });
  const odd = 'a "quoted" \\ name';
  const back = await mesh.agent("back", { ...echo, capability: odd });
  const dependencies = [{ capability: odd }, { capability: odd }];
  const front = await mesh.agent("front", { name: "enter", dependencies, execute: (_, next) => next() });
  await call(front, "enter", {}, { "x-trace-id": ID });
  await traceOf(mesh.url, ID, 3);

  for (const { url } of [mesh, front, back]) {
    const { text, headers } = await http(`${url}/metrics`);
    expect(headers["content-type"]).toContain("version=0.0.4");
    expect(text).toMatch(/_duration_seconds_count\{.*\} [1-9]/);
    const { all, exitCode } = await execa("promtool", ["check", "metrics"], { input: text, all: true, reject: false });
    expect([all, exitCode]).toEqual(["", 0]);
  }
});
