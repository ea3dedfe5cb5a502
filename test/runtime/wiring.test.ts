// Whom a consumer may be wired to, and what its calls may do to a provider's standing.
import express from "express";
import { describe, expect, it, vi } from "vitest";
import { mesh as api } from "../../src/index.js";
import { HttpClient } from "../../src/net/client.js";
import { RegistryClient } from "../../src/net/registry-client.js";
import { gate, http, httpServer, logged, toolCall } from "../support/basics.js";
import { mcpClient, testGateway } from "../support/gateway.js";
import { call, testMesh, text } from "../support/mesh.js";
import { https, tlsMesh } from "../support/tls.js";
import { metric, traceOf } from "../support/traces.js";
import { member, serveApp } from "../support/web.js";

const says = (name, value, more = {}) => ({ name, execute: () => value, ...more });
const relay = (dependency, more = {}) => ({
  name: "relay",
  dependencies: [dependency],
  execute: (_args, next) => next?.() ?? null,
  ...more,
});

describe("a tool that offers what it needs", () => {
  it.each([false, true])("is wired past itself and its replicas (required: %s)", async (required) => {
    vi.stubEnv("MCP_MESH_SETTLE_TIMEOUT", "0");
    const mesh = await testMesh();
    const cache = relay({ capability: "weather", required }, { capability: "weather" });
    const [first] = [await mesh.agent("cache", cache), await mesh.agent("cache", cache)];
    const { needs } = (await http(`${mesh.url}/explain/needs?agent_id=${first.id}`)).json;
    expect(needs[0].candidates.map(({ reason }) => reason)).toEqual(Array(2).fill("is the consumer's own tool"));

    await mesh.agent("station", says("weather", "sunny"));
    await expect.poll(() => call(first, "relay")).toBe("sunny");
    const proxy = await mesh.proxy("weather");
    expect([proxy.functionName, await proxy()]).toEqual(["relay", "sunny"]);
  });
});

it("a tool of an agent without HTTP is offered to that agent alone", async () => {
  const mesh = await testMesh();
  const hidden = mesh.create({ name: "hidden", enableHttp: false }).addTool(says("weather", "private"));
  const own = hidden.dependency("weather");
  await hidden.start();
  const python = () => mesh.register("python", [{ function_name: "f", dependencies: [{ capability: "weather" }] }]);
  expect((await python()).dependencies_resolved.f).toMatchObject([{ status: "unresolved" }]);

  const station = await mesh.agent("station", says("weather", "sunny"));
  const [resolved] = (await python()).dependencies_resolved.f;
  expect([resolved.endpoint, resolved.runners_up, await own()]).toEqual([station.url, undefined, "private"]);
});

it("with the registry down, an agent's own tools are connected as they come and go", async () => {
  const mesh = await testMesh();
  const agent = await mesh.agent("shop", says("price", 7), relay("stock", { name: "earlier" }));
  await mesh.stopRegistry();
  agent.addTool(relay("price")).addTool(says("stock", 3));
  expect([await call(agent, "relay"), await call(agent, "earlier")]).toEqual([7, 3]);
  agent.remove("price");
  expect(await call(agent, "relay")).toBeNull();
});

it.each([
  ["inherited deadline leaves", {}, { "x-mesh-budget-ms": "100" }, 0],
  ["own timeout does not leave", { timeout: 0.1 }, {}, 2],
])("a timeout by the caller's %s the breaker closed", async (_name, options, headers, state) => {
  const mesh = await testMesh();
  const slow = await mesh.fake("slow", { capability: "t" }, () => {});
  const consumer = await mesh.agent("consumer", relay({ capability: "t", ...options }));
  while (slow.requests.length < 4) {
    await expect(call(consumer, "relay", {}, headers)).rejects.toThrow(/timed out|deadline|No time/);
  }
  expect(await metric(consumer.url, 'mesh_breaker_state{provider="slow"}')).toBe(state);
});

it("only the consumer can raise the limit on a result's size", async () => {
  const mesh = await testMesh();
  await mesh.agent("big", says("big", "x".repeat(5000), { maxResponseSize: 1e6 }));
  vi.stubEnv("MCP_MESH_MAX_BODY_BYTES", "2000");
  await expect((await mesh.proxy("big"))()).rejects.toThrow("over the limit of 2000 bytes");
  expect(await (await mesh.proxy({ capability: "big", maxResponseSize: 6000 }))()).toHaveLength(5000);
});

describe("outsiders", () => {
  const seen = () => {
    const { headers, sessionId, caller } = api.context();
    return { path: headers["x-mesh-path"], job: headers["x-mesh-calling-job-id"], sessionId, caller: caller?.name };
  };
  const FORGED = { "x-mesh-path": "admin:tool", "x-mesh-calling-job-id": "7", "x-mesh-session": "theirs" };

  it.each([
    [{}, "theirs"],
    [{ acceptSessionHeader: false }, undefined],
  ])("reach no provider with their headers through a route of an app with %o", async (options, sessionId) => {
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "x-*");
    const mesh = await testMesh();
    await mesh.agent("spy", { name: "spy", execute: seen });
    member(mesh, options);
    const handler = async (_request, response, [spy]) => response.json([seen(), await spy()]);
    const url = await serveApp(express().get("/", api.route(["spy"], handler, { name: "home" })));
    expect((await http(url, { headers: FORGED })).json).toEqual([{ sessionId }, { path: "shop:home", caller: "shop" }]);
  });

  it("are also those who call an agent on TLS with a token", async () => {
    const mesh = await tlsMesh({ MCP_MESH_TLS_MODE: "auto" });
    const agent = await mesh.agent({ name: "spy", authenticate: () => "ada" }, { name: "spy", execute: seen });
    const body = toolCall("spy", { _mesh_headers: { "x-mesh-calling-job-id": "8" } });
    const { json } = await https(`${agent.url}/mcp`, undefined, {
      body,
      headers: { ...FORGED, authorization: "Bearer t" },
    });
    expect(JSON.parse(json.result.content[0].text)).toEqual({ sessionId: "theirs", caller: "ada" });
  });
});

describe("reading a resource", () => {
  it("carries the trace and the session", async () => {
    const mesh = await testMesh();
    const shop = mesh.create("shop").addTool(says("cart", 1, { stateful: true }));
    await shop
      .addResource({ name: "r", uri: "shop://r", execute: () => `${api.context().traceId} ${api.context().sessionId}` })
      .start();
    const reader = await mesh.agent("reader", {
      ...relay("cart"),
      execute: (_args, cart) => cart.readResource("shop://r"),
    });
    expect(await call(reader, "relay", {}, { "x-trace-id": "abc", "x-mesh-session": "s1" })).toMatchObject([
      { text: "abc s1" },
    ]);
    const { spans } = await traceOf(mesh.url, "abc", 3);
    expect(spans.map(({ operation }) => operation).sort()).toEqual(["r", "relay", "resources/read"]);
  });

  it("opens the breaker of a provider that is gone", async () => {
    const mesh = await testMesh();
    const gone = await mesh.fake("gone", { capability: "t" }, ({ reply }) => reply(text("x")));
    const proxy = await mesh.proxy("t");
    gone.close();
    await expect(proxy.readResource("shop://r")).rejects.toThrow("is unavailable");
    expect(logged()).toContain("Routing around gone");
  });
});

describe("a wiring on the watch stream", () => {
  async function watch(mebibytes, onWiring) {
    const server = await httpServer((_request, response) => {
      response.writeHead(200, { "content-type": "text/event-stream" });
      response.end(`event: wiring\ndata: {"padding":"${"x".repeat(mebibytes * 2 ** 20)}"}\n\n`);
    });
    const client = new HttpClient();
    return new RegistryClient(client, [server.url])
      .watch("a", { onWiring }, new AbortController().signal)
      .finally(() => client.close());
  }

  it("arrives whole up to the registry's limit", async () => {
    const arrived = gate();
    await watch(40, ({ padding }) => arrived.open(padding.length));
    expect(await Promise.race([arrived, "nothing"])).toBe(40 * 2 ** 20);
  });

  it("is an error beyond it", () => expect(watch(65, () => {})).rejects.toThrow("is over the limit of 67108864 bytes"));
});

it("the gateway shows the hints that the agent itself shows", async () => {
  const mesh = await testMesh();
  const tools = [
    says("safe", 1, { idempotent: true, annotations: { title: "Safe" } }),
    says("unsafe", 1, { idempotent: false }),
    says("plain", 1),
  ];
  const agent = await mesh.agent("shop", ...tools);
  const hintsAt = async (url) => (await (await mcpClient(url)).listTools()).tools.map(({ annotations }) => annotations);
  const expected = [{ idempotentHint: true, title: "Safe" }, { idempotentHint: false }, undefined];
  expect(await hintsAt(`${agent.url}/mcp`)).toEqual(expected);
  expect(await hintsAt((await testGateway(mesh)).url)).toEqual(expect.arrayContaining(expected));
});

it("an agent restores a registration that something else has overwritten, and keeps its wiring meanwhile", async () => {
  const mesh = await testMesh();
  await mesh.agent("fx", { name: "fx", execute: () => 1.1 });
  const shop = await mesh.agent(
    { name: "shop", heartbeatInterval: 600 },
    { name: "quote", dependencies: ["fx"], execute: (_args, fx) => fx() },
  );
  shop.addTool({ name: "later", execute: () => {} });
  const entry = async () => (await mesh.listed()).find(({ id }) => id === shop.id);
  await expect.poll(async () => (await entry()).capabilities).toHaveLength(2);
  expect(logged()).not.toContain("Something else");

  await mesh.register(shop.id, [{ function_name: "quote", capability: "quote" }], { name: "shop" });
  await expect.poll(async () => (await entry()).endpoint).toBe(shop.url);
  expect(logged()).toContain(`Something else has registered as ${shop.id}`);
  expect(logged()).not.toContain("no provider");
  expect(await call(shop, "quote")).toBe(1.1);
});

it("a registry that starts again withdraws the agents on its machine that have ended meanwhile", async () => {
  const mesh = await testMesh({ DEFAULT_TIMEOUT_THRESHOLD: "600" });
  const [gone] = await Promise.all(["gone", "alive"].map((name) => mesh.agent({ name, heartbeatInterval: 600 })));
  await mesh.stopRegistry();
  await gone.stop();
  await mesh.startRegistry();
  const statuses = async () => Object.fromEntries((await mesh.listed()).map(({ name, status }) => [name, status]));
  await expect.poll(statuses).toEqual({ gone: "unhealthy", alive: "healthy" });
});
