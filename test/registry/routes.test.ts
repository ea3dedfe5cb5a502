import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, it } from "vitest";
import { answerTo, gate, http, httpServer, MCP_HEADERS, toolCall } from "../support/basics.js";
import { testMesh, text } from "../support/mesh.js";

const offers = (capability, more = {}) => ({ function_name: capability, capability, ...more });
const needs = (capability, ...dependencies) => offers(capability, { dependencies });
const requires = (capability, needed, more = {}) => needs(capability, { capability: needed, required: true, ...more });
const beat = async (mesh, id) => (await http(`${mesh.url}/heartbeat/${id}`, { method: "HEAD" })).status;
const leave = (mesh, id) => http(`${mesh.url}/agents/${id}`, { method: "DELETE" });

describe("heartbeats", () => {
  it("answers each dependency in its own slot, with the runners-up", async () => {
    const mesh = await testMesh();
    await mesh.register("fx-1", [offers("fx", { kwargs: { timeout: 9 } })], {
      name: "fx",
      http_host: "::1",
      http_port: 81,
    });
    await mesh.register("old-1", [offers("fx", { version: "0.9.0" })]);
    await mesh.register("fx-2", [offers("fx")], { name: "fx" });
    const reply = await mesh.register("shop-1", [needs("quote", { capability: "tax" }, { capability: "fx" })]);

    expect(reply).toMatchObject({ status: "success", agent_id: "shop-1", llm_tools: {}, llm_providers: {} });
    const [tax, fx] = reply.dependencies_resolved.quote;
    expect(tax).toEqual({ capability: "tax", status: "unresolved", agent_id: "", endpoint: "", function_name: "" });
    expect(fx).toMatchObject({
      status: "available",
      agent_id: "fx-1",
      endpoint: "http://[::1]:81",
      kwargs: { timeout: 9 },
      tier: 0,
    });
    expect(fx.runners_up.map(({ agent_id, tier }) => [agent_id, tier])).toEqual([
      ["fx-2", 0],
      ["old-1", 1],
    ]);
  });

  it("wakes only the agents whose wiring has changed, until they fetch it", async () => {
    const mesh = await testMesh();
    const consumer = [needs("quote", { capability: "fx", tags: ["eu"] })];
    await mesh.register("shop", consumer);
    await mesh.register("unrelated", [offers("other")]);
    await mesh.register("fx", [offers("fx", { tags: ["us"] })]);
    expect(await beat(mesh, "shop")).toBe(200);

    await mesh.register("fx", [offers("fx", { tags: ["eu"] })]);
    expect([await beat(mesh, "shop"), await beat(mesh, "shop"), await beat(mesh, "unrelated")]).toEqual([
      202, 202, 200,
    ]);
    expect((await mesh.register("shop", consumer)).dependencies_resolved.quote[0].agent_id).toBe("fx");

    await mesh.register("fx", [offers("fx", { tags: ["eu"] }), offers("another")]);
    expect(await beat(mesh, "shop")).toBe(200);
  });

  it("asks an unknown or departed agent to register, and keeps the departed listed", async () => {
    const mesh = await testMesh();
    await mesh.register("a");
    expect([(await leave(mesh, "a")).status, (await leave(mesh, "nobody")).status]).toEqual([204, 204]);
    expect([await beat(mesh, "a"), await beat(mesh, "nobody")]).toEqual([410, 410]);
    expect(await mesh.listed()).toMatchObject([{ id: "a", status: "unhealthy", capabilities: null }]);
  });

  it("expires the silent, spares those that beat or asked for a slow heartbeat, and purges later", async () => {
    const mesh = await testMesh({
      DEFAULT_TIMEOUT_THRESHOLD: "1",
      HEALTH_CHECK_INTERVAL: "0.02",
      MCP_MESH_RETENTION: "200ms",
    });
    await Promise.all([
      mesh.register("beating"),
      mesh.register("silent"),
      mesh.register("slow", [], { heartbeat_interval: 60 }),
    ]);
    await expect
      .poll(async () => [await beat(mesh, "beating"), (await mesh.listed()).map(({ id }) => id).sort()])
      .toEqual([200, ["beating", "slow"]]);
    const { events } = (await http(`${mesh.url}/events?agent_id=silent`)).json;
    expect(events.map(({ event_type }) => event_type)).toEqual(["expire", "unhealthy", "register"]);
  });

  it("spares an agent whose heartbeat lands while it is being found dead", async () => {
    const mesh = await testMesh();
    const failProbe = async (id, meanwhile = () => {}) => {
      const probed = gate();
      const { port } = await httpServer((_request, response) => probed.open(response));
      await mesh.register(id, [], { http_port: port });
      const stream = await answerTo(request(`${mesh.url}/watch/${id}`).end());
      stream.destroy();
      const probe = await probed;
      await meanwhile();
      probe.destroy();
    };
    await failProbe("beating", () => beat(mesh, "beating"));
    await failProbe("silent");
    await expect.poll(() => mesh.listed("?status=unhealthy")).toMatchObject([{ id: "silent" }]);
  });

  it("treats __proto__ as an ordinary name", async () => {
    const mesh = await testMesh();
    const reply = await mesh.register("a", [needs("__proto__", { capability: "constructor" }), offers("constructor")]);
    expect(Object.entries(reply.dependencies_resolved)).toMatchObject([["__proto__", [{ agent_id: "a" }]]]);
  });
});

describe("refusals", () => {
  const deep = JSON.parse(`${'{"a":'.repeat(70)}1${"}".repeat(70)}`);

  it.each([
    ["{", 400, "not valid JSON"],
    [{}, 400, "agent_id: "],
    [{ agent_id: "a", tools: [{ function_name: "f", dependencies: ["fx"] }] }, 400, "tools[0].dependencies[0]: "],
    [{ agent_id: "a", http_host: "host/path?" }, 400, "http_host: "],
    [{ agent_id: "a", kwargs: deep }, 400, "deeper than 64 levels"],
    [{ agent_id: "a", tools: Array(2001).fill({ function_name: "f" }) }, 400, "tools: Too big"],
    [{ agent_id: "a", description: "x".repeat(9_000_000) }, 413, "at most 8388608 bytes"],
    [{ agent_id: "Not_Valid" }, 200, "agent_id: must be lowercase"],
    [{ agent_id: "a", namespace: "a.b" }, 200, "namespace: must be lowercase"],
    [{ agent_id: "a", runtime: "go" }, 200, "runtime: must be one of"],
  ])("names the field and the reason (%#)", async (body, status, reason) => {
    const mesh = await testMesh();
    const answer = await http(`${mesh.url}/heartbeat`, { body });
    expect([answer.status, answer.json.error ?? answer.json.message]).toEqual([
      status,
      expect.stringContaining(reason),
    ]);
    expect(await mesh.listed()).toEqual([]);
  });

  it("cuts a long description and says so", async () => {
    const mesh = await testMesh();
    expect((await mesh.register("a", [], { description: "x".repeat(300) })).warnings).toEqual([
      expect.stringContaining("256"),
    ]);
    expect((await mesh.listed())[0].description).toHaveLength(256);
  });

  it.each([{ origin: "https://evil.example" }, { host: "evil.example" }])(
    "keeps out a web page (%j)",
    async (headers) => {
      const mesh = await testMesh();
      expect((await http(`${mesh.url}/heartbeat`, { body: { agent_id: "a" }, headers })).status).toBe(403);
      expect(await mesh.listed()).toEqual([]);
    },
  );
});

describe("required dependencies", () => {
  it("withholds a chain of tools until its root is there, and again when that goes", async () => {
    const mesh = await testMesh();
    const available = async () =>
      (await mesh.listed()).filter(({ capabilities }) => capabilities[0].available).map(({ id }) => id);
    await mesh.register("top", [requires("top", "middle")]);
    await mesh.register("middle", [requires("middle", "root")]);
    expect(await available()).toEqual([]);
    expect((await mesh.listed())[0].capabilities[0].unavailable_reason).toBe("required dep 'middle' unresolved");
    await mesh.register("root", [offers("root")]);
    expect(await available()).toEqual(["top", "middle", "root"]);
    await leave(mesh, "root");
    expect(await available()).toEqual([]);
  });

  it("refuses the registration that closes a cycle, and names it", async () => {
    const mesh = await testMesh();
    await mesh.register("a", [requires("a", "b")]);
    await mesh.register("b", [requires("b", "c")]);
    expect(await mesh.register("c", [requires("c", "a")])).toMatchObject({
      status: "error",
      message: expect.stringContaining("c → a → b → c"),
    });
    expect((await mesh.register("self", [requires("s", "t"), requires("t", "s")])).message).toMatch(
      /s → t → s|t → s → t/,
    );
    expect((await mesh.register("c", [needs("c", { capability: "a" })])).status).toBe("success");
  });

  it("sees no cycle where tags keep a tool from serving itself", async () => {
    const mesh = await testMesh();
    expect((await mesh.register("cache", [requires("weather", "weather", { tags: ["raw"] })])).status).toBe("success");
  });
});

it("selects an LLM's provider and tools", async () => {
  const mesh = await testMesh();
  await mesh.register("claude", [offers("llm", { tags: ["claude"], kwargs: { vendor: "anthropic" } })]);
  await mesh.register("data", [
    offers("fx", { tags: ["data"] }),
    offers("fx", { function_name: "fx2", version: "2.0.0", tags: ["data"] }),
    offers("misc"),
  ]);
  const ask = async (llm_filter) =>
    mesh.register("chat", [offers("chat", { llm_filter, llm_provider: { capability: "llm", tags: ["+claude"] } })]);
  const names = async (filter) => (await ask(filter)).llm_tools.chat.map(({ name }) => name).sort();

  expect((await ask()).llm_providers.chat).toMatchObject({ name: "llm", agent_id: "claude", vendor: "anthropic" });
  expect(await names({ filter: ["misc", { tags: ["data"] }] })).toEqual(["fx", "fx2", "misc"]);
  expect(await names({ filter: [{ tags: ["data"] }], filter_mode: "best_match" })).toEqual(["fx2"]);
  expect(await names({ filter_mode: "*" })).toEqual(["fx", "fx2", "llm", "misc"]);
  expect(await names({ filter: ["absent"] })).toEqual([]);
});

it("filters agents and events", async () => {
  const mesh = await testMesh();
  await mesh.register("a", [needs("pricing", { capability: "fx" })], { namespace: "prod" });
  await mesh.register("b", [offers("fx")], { agent_type: "api", namespace: "prod" });
  await mesh.register("c");
  await leave(mesh, "c");
  const ids = async (query) => (await mesh.listed(query)).map(({ id }) => id).join();
  const queries = [
    "?status=unhealthy",
    "?namespace=prod",
    "?type=api",
    "?capabilities=fx",
    "?capabilities=PRIC&fuzzy=true",
  ];
  expect(await Promise.all(queries.map(ids))).toEqual(["c", "a,b", "b", "b", "a"]);

  const events = async (query) => (await http(`${mesh.url}/events${query}`)).json.events;
  expect(await events("?limit=1")).toMatchObject([{ event_type: "unregister", agent_id: "c" }]);
  expect(await events("?type=dependency_resolved")).toMatchObject([
    { agent_id: "a", function_name: "pricing", data: { chosen: { agent_id: "b" } } },
  ]);
});

describe("the proxy", () => {
  const through = (mesh, target, headers = {}) =>
    http(`${mesh.url}/proxy/${target}`, { body: toolCall("t"), headers: { ...MCP_HEADERS, ...headers } });

  it("reaches an agent by host, id or name, with only the allowed headers", async () => {
    const mesh = await testMesh({ MCP_MESH_PROPAGATE_HEADERS: "x-tenant" });
    const agent = await mesh.fake("a-1", { capability: "t" }, ({ reply }) => reply(text("hi")));
    for (const host of ["127.0.0.1", "a-1"]) {
      expect((await through(mesh, `${host}:${agent.port}/mcp`, { "x-tenant": "t1", cookie: "secret" })).text).toContain(
        "hi",
      );
    }
    expect(agent.requests[0].headers).toMatchObject({ "x-tenant": "t1" });
    expect(agent.requests[0].headers).not.toHaveProperty("cookie");
  });

  it("reaches nothing else", async () => {
    const mesh = await testMesh();
    const agent = await mesh.fake("a-1", { capability: "t" }, ({ reply }) => reply(text("hi")));
    const status = async (target) => (await through(mesh, target)).status;
    expect(await status(`127.0.0.1:${agent.port}/livez`)).toBe(400);
    expect(await status(`127.0.0.1:${mesh.env.PORT}/mcp`)).toBe(403);
    expect(await status(`a-1:${mesh.env.PORT}/mcp`)).toBe(403);
    agent.close();
    expect(await status(`a-1:${agent.port}/mcp`)).toBe(502);
    await leave(mesh, "a-1");
    expect(await status(`a-1:${agent.port}/mcp`)).toBe(403);
  });

  it("passes each event on at once, and a departing caller too", async () => {
    const mesh = await testMesh();
    const closed = gate();
    const agent = await mesh.fake("a-1", { capability: "t" }, ({ response }) => {
      response
        .on("close", closed.open)
        .writeHead(200, { "content-type": "text/event-stream" })
        .write("data: first\n\n");
    });
    const outgoing = request(`${mesh.url}/proxy/a-1:${agent.port}/mcp`, { method: "POST" }).end("{}");
    const response = await answerTo(outgoing);
    expect(String(await once(response, "data"))).toBe("data: first\n\n");
    outgoing.destroy();
    await closed;
  });
});
