import { describe, expect, it, vi } from "vitest";
import { z as z3 } from "zod3";
import { mesh as createAgent, getCurrentPropagatedHeaders, z } from "../../src/index.js";
import { createGuard } from "../../src/net/guard.js";
import { readAgentConfig } from "../../src/runtime/config.js";
import { WiringTable } from "../../src/runtime/membership/wiring-table.js";
import { Notifier } from "../../src/system/waiting.js";
import { gate, http, httpServer, logged, MCP_HEADERS, toolCall } from "../support/basics.js";
import { call, rawCall, testMesh, text } from "../support/mesh.js";

const says = (name, value, more = {}) => ({ name, execute: () => value, ...more });
const relay = (...dependencies) => ({
  name: "relay",
  dependencies,
  execute: (_args, ...proxies) => Promise.all(proxies.map((proxy) => proxy?.() ?? null)),
});

describe("injection", () => {
  it("keeps positions, and rewires as providers come, change and go", async () => {
    const mesh = await testMesh();
    const consumer = await mesh.agent("consumer", relay("absent", { capability: "fx", tags: ["+fast"] }));
    const answer = () => call(consumer, "relay");
    expect(await answer()).toEqual([null, null]);

    const slow = await mesh.agent("slow", says("fx", "slow"));
    await expect.poll(answer).toEqual([null, "slow"]);
    const fast = await mesh.agent("fast", says("fx", "fast", { tags: ["fast"] }));
    await expect.poll(answer).toEqual([null, "fast"]);
    fast.remove("fx");
    await expect.poll(answer).toEqual([null, "slow"]);
    fast.addTool(says("fx2", "again", { capability: "fx", tags: ["fast"] }));
    await expect.poll(answer).toEqual([null, "again"]);
    await Promise.all([fast.stop(), slow.stop()]);
    await expect.poll(answer).toEqual([null, null]);
  });

  it("follows a provider that moves, and leaves its old address alone", async () => {
    const mesh = await testMesh();
    const old = await mesh.fake("fx", { capability: "fx" }, ({ reply }) => reply(text("old")));
    const fx = await mesh.proxy("fx", { heartbeatInterval: 600 });
    const moved = await mesh.fake("fx", { capability: "fx" }, ({ reply }) => reply(text("new")));
    await expect.poll(() => fx.endpoint).toBe(moved.url);
    moved.close();
    await expect(fx()).rejects.toThrow("is unavailable");
    expect(old.requests).toEqual([]);
  });

  it("tries again when an update fails to apply, whether it came as a reply or on the watch stream", async () => {
    const mesh = await testMesh();
    const apply = vi.spyOn(WiringTable.prototype, "apply");
    const fail = () => {
      throw new Error("not now");
    };
    await mesh.fake("fx", { capability: "fx" }, ({ reply }) => reply(text("7")));
    apply.mockImplementationOnce(fail);
    const consumer = await mesh.agent({ name: "consumer", heartbeatInterval: 600 }, relay("fx"));
    await expect.poll(() => call(consumer, "relay")).toEqual([7]);

    // The failure, the second reply, and the stream's first event.
    await expect.poll(() => apply.mock.calls).toHaveLength(3);
    apply.mockImplementationOnce(fail);
    await http(`${mesh.url}/agents/fx`, { method: "DELETE" });
    await expect.poll(() => call(consumer, "relay")).toEqual([null]);
    expect(apply.mock.results.filter(({ type }) => type === "throw")).toHaveLength(2);
  });

  it.each([[[]], [{}], [""], [0], [false], [null], ["42"], ["null"], ['{"a":1}'], [{ content: [] }]])(
    "hands over %j as it is",
    async (value) => {
      const mesh = await testMesh();
      await mesh.agent("provider", says("value", value));
      expect(await (await mesh.proxy("value"))()).toEqual(value);
    },
  );

  it("keeps namespaces apart", async () => {
    const mesh = await testMesh();
    await mesh.agent({ name: "db", namespace: "prod" }, says("db", "prod"));
    expect(
      await call(await mesh.agent("consumer", relay("db", { capability: "db", namespace: "prod" })), "relay"),
    ).toEqual([null, "prod"]);
  });

  it("calls its own tools directly, even with no registry, and shares no values with them", async () => {
    const mesh = await testMesh();
    await mesh.stopRegistry();
    const agent = await mesh.agent(
      "solo",
      { name: "inner", execute: ({ list }) => [list.push(2), Object.hasOwn(createAgent.context().headers, "host")] },
      { name: "outer", dependencies: ["inner"], execute: async ({ list }, inner) => [await inner({ list }), list] },
    );
    expect(await call(agent, "outer", { list: [1] })).toEqual([[2, false], [1]]);
  });

  it("holds an early call for a required dependency, but not for an optional one", async () => {
    const mesh = await testMesh();
    const agent = await mesh.agent("consumer", relay({ capability: "fx", required: true }), {
      ...relay("fx"),
      name: "optional",
    });
    const early = call(agent, "relay");
    expect(await call(agent, "optional")).toEqual([null]);
    await mesh.agent("fx", says("fx", 7));
    expect(await early).toEqual([7]);
  });

  it("holds it for any dependency when MCP_MESH_SETTLE_TIMEOUT is set", async () => {
    vi.stubEnv("MCP_MESH_SETTLE_TIMEOUT", "30");
    const mesh = await testMesh();
    const agent = await mesh.agent("consumer", relay("fx"), says("ping", 1));
    const early = call(agent, "relay");
    await call(agent, "ping");
    await mesh.agent("fx", says("fx", 7));
    expect(await early).toEqual([7]);
  });

  it.each(["0", "0.2"])("never runs a handler without a required dependency, after a wait of %s s", async (wait) => {
    vi.stubEnv("MCP_MESH_SETTLE_TIMEOUT", wait);
    const mesh = await testMesh();
    const execute = vi.fn();
    const agent = await mesh.agent("consumer", { ...relay({ capability: "fx", required: true }), execute });
    expect(await rawCall(agent, "relay")).toEqual({
      ...text('{"error":"dependency_unavailable","capability":"fx"}'),
      isError: true,
      _meta: {
        "meshctl/error": {
          agent: "consumer",
          tool: "relay",
          code: "DEPENDENCY_UNAVAILABLE",
          data: { capability: "fx" },
          ran: false,
          refused: true,
        },
      },
    });
    expect(execute).not.toHaveBeenCalled();
  });
});

describe("the registry's absence", () => {
  it("lets an agent start first and join later", async () => {
    const mesh = await testMesh();
    await mesh.stopRegistry();
    const agent = await mesh.agent("early", relay("fx"));
    expect(await call(agent, "relay")).toEqual([null]);
    await mesh.startRegistry();
    await expect.poll(() => mesh.listed()).toMatchObject([{ name: "early" }]);
  });

  it("unwires nobody, even if it comes back with no memory", async () => {
    const mesh = await testMesh();
    await mesh.fake("fx", { capability: "fx" }, ({ reply }) => reply(text("7")));
    const consumer = await mesh.agent("consumer", relay("fx"));
    await mesh.stopRegistry();
    expect(await call(consumer, "relay")).toEqual([7]);
    await mesh.startRegistry({ DATABASE_URL: `${mesh.env.MCP_MESH_HOME}/empty.json` });
    await expect.poll(() => mesh.listed()).toMatchObject([{ name: "consumer", wiring_pending: false }]);
    expect(await call(consumer, "relay")).toEqual([7]);
  });

  it("is met with pauses that grow to five seconds at most, and that do not hold up a stop", async () => {
    const mesh = await testMesh();
    const registry = await httpServer((_request, response) => response.writeHead(503).end());
    const wait = vi.spyOn(Notifier.prototype, "wait").mockImplementation(async function () {
      if (wait.mock.calls.length === 12) {
        await new Promise((resolve) => Object.assign(this, { ring: resolve }));
      }
    });
    // A young agent asks more often, so this one is made to look old.
    const now = performance.now.bind(performance);
    vi.spyOn(performance, "now").mockImplementation(() => now() + 10_000 * Math.min(1, wait.mock.calls.length));
    const agent = await mesh.agent({ name: "a", registryUrl: registry.url, heartbeatInterval: 600 });
    await expect.poll(() => wait.mock.calls).toHaveLength(12);
    const pauses = wait.mock.calls.flat();
    expect(pauses[0]).toBeLessThanOrEqual(100);
    expect(pauses.slice(6).filter((pause) => pause < 2500 || pause > 5000)).toEqual([]);
    await agent.stop();
    expect(wait).toHaveBeenCalledTimes(12);
  });

  it("is mended by an agent that finds itself evicted", async () => {
    const mesh = await testMesh();
    const agent = await mesh.agent("a");
    await http(`${mesh.url}/agents/${agent.id}`, { method: "DELETE" });
    await expect.poll(() => mesh.listed()).toMatchObject([{ status: "healthy" }]);
  });
});

describe("schemas", () => {
  it.each([
    ["4", z],
    ["3", z3],
  ])("publishes and applies zod %s", async (_version, zod) => {
    const mesh = await testMesh();
    const parameters = zod.object({ city: zod.string().describe("Where"), days: zod.number().default(3) });
    const agent = await mesh.agent("a", { name: "plan", parameters, execute: (args) => args });

    const [{ capabilities }] = await mesh.listed("?schemas=true");
    expect(capabilities[0].input_schema.additionalProperties).not.toBe(false);
    expect(capabilities[0].input_schema).toMatchObject({
      type: "object",
      properties: { city: { type: "string", description: "Where" }, days: { type: "number", default: 3 } },
      required: ["city"],
    });
    expect(await call(agent, "plan", { city: "Oslo" })).toEqual({ city: "Oslo", days: 3 });
    await expect(call(agent, "plan", { city: 1 })).rejects.toThrow("Invalid arguments for plan: city: ");
  });

  it("removes the mesh's hidden arguments before a strict schema sees them", async () => {
    const mesh = await testMesh();
    const agent = await mesh.agent("a", {
      name: "t",
      parameters: z.strictObject({}).refine(async () => true),
      execute: (args) => args,
    });
    expect(await call(agent, "t", { _trace_id: "1", _parent_span: "2", _mesh_headers: {} })).toEqual({});
  });
});

describe("headers", () => {
  it("passes on only the allowed ones, each call its own", async () => {
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "X-Tenant, x-ctx-*");
    const mesh = await testMesh();
    const last = await mesh.fake("last", { capability: "last" }, ({ request, reply }) =>
      reply(text(request.headers["x-tenant"])),
    );
    const agent = await mesh.agent("middle", {
      name: "t",
      dependencies: ["last"],
      execute: async (_args, next) => [await next(), getCurrentPropagatedHeaders()],
    });

    const others = { "x-ctx-a": "a", "x-tenant-secret": "no", authorization: "no" };
    const answers = await Promise.all(
      ["one", "two"].map((tenant) => call(agent, "t", {}, { "X-Tenant": tenant, ...others })),
    );
    expect(answers).toEqual(["one", "two"].map((tenant) => [tenant, { "x-tenant": tenant, "x-ctx-a": "a" }]));
    expect(JSON.stringify(last.requests)).not.toContain('"no"');
    expect(last.requests[0].body.params.arguments._mesh_headers["x-ctx-a"]).toBe("a");

    const hidden = { "x-tenant": "from-argument", "x-ctx-bad": "a\r\nb", cookie: "no" };
    expect(await call(agent, "t", { _mesh_headers: hidden })).toEqual([
      "from-argument",
      { "x-tenant": "from-argument" },
    ]);
  });
});

describe("configuration", () => {
  it.each([
    [{ name: "My_Agent" }, 'name "My_Agent" must be lowercase'],
    [{ name: "a", httpport: 1 }, 'unknown option "httpport" (did you mean "httpPort"?)'],
    [{ name: "a", httpPort: "80" }, "httpPort: "],
  ])("refuses mesh(%j)", (options, message) => {
    expect(() => createAgent({ ...options, autoRun: false })).toThrow(message);
  });

  it.each([
    [
      { dependencies: [{ capability: "a", version: "newest" }] },
      'dependencies[0].version: "newest" is not a version constraint',
    ],
    [{ dependencies: ["a"], dependencyKwargs: { b: {} } }, 'entry "b", but there is no such dependency'],
    [{ parameters: { type: "object" } }, "parameters: expected a zod schema"],
    [{ task: true }, "jobs, which meshctl does not support"],
    [
      { name: "first", capability: "other" },
      'tool "first" (capability "other") has the same name as the tool "first" (capability "first")',
    ],
  ])("refuses addTool(%j)", (options, message) => {
    const agent = createAgent({ name: "a", autoRun: false }).addTool(says("first", 1));
    expect(() => agent.addTool({ ...says("t", 1), ...options })).toThrow(message);
  });

  it("lets the environment win, with zero and false as real values", () => {
    const options = { name: "a", httpPort: 9000, namespace: "code", heartbeatInterval: 9 };
    const env = {
      MCP_MESH_AGENT_NAME: "b",
      MCP_MESH_HTTP_PORT: "0",
      MCP_MESH_HTTP_ENABLED: "false",
      MCP_MESH_AUTO_RUN: "no",
      MCP_MESH_HEALTH_INTERVAL: "2",
      MCP_MESH_NAMESPACE: "",
    };
    expect(readAgentConfig(options, env)).toMatchObject({
      name: "b",
      port: 0,
      enableHttp: false,
      autoRun: false,
      heartbeatMs: 2000,
      namespace: "code",
    });
    expect(() => readAgentConfig(options, { MCP_MESH_HTTP_PORT: "80a" })).toThrow(
      "MCP_MESH_HTTP_PORT: expected a whole number",
    );
  });

  it.each([
    [{}, "127.0.0.1"],
    [{ MCP_MESH_HTTP_HOST: "localhost" }, "127.0.0.1"],
    [{ MCP_MESH_HTTP_HOST: "shop" }, "0.0.0.0"],
    [{ MCP_MESH_HTTP_HOST: "shop", HOST: "127.0.0.2" }, "127.0.0.2"],
  ])("with %j binds %s", (env, bindHost) => {
    expect(readAgentConfig({ name: "a" }, env).bindHost).toBe(bindHost);
  });

  it("answers to the name that it advertises, and to those configured", () => {
    const env = { MCP_MESH_HTTP_HOST: "shop.example.com", MCP_MESH_ALLOWED_HOSTS: "door.example.com" };
    const guard = createGuard(readAgentConfig({ name: "a" }, env));
    const refused = (host) => guard({ host: `${host}.example.com:8080` }) !== undefined;
    expect(["shop", "door", "other"].map(refused)).toEqual([false, false, true]);
  });

  it("takes a free port when its own is in use, and registers that", async () => {
    const mesh = await testMesh();
    const { port } = await httpServer(() => {});
    const agent = await mesh.agent({ name: "a", httpPort: port }, says("t", 1));
    expect(await call({ url: (await mesh.listed())[0].endpoint }, "t")).toBe(1);
    expect(agent.url).not.toContain(`:${port}`);
    expect(logged()).toContain(`Port ${port} is in use`);
  });

  it("fails to start when the registry refuses it", async () => {
    const mesh = await testMesh();
    const back = { name: "back", dependencies: [{ capability: "relay", required: true }], execute() {} };
    await expect(mesh.agent("loop", relay({ capability: "back", required: true }), back)).rejects.toThrow(
      "cycle: back → relay → back",
    );
  });

  it("accepts MCP Mesh's form, with tools added to the server", () => {
    const server = {};
    const agent = createAgent(server, { name: "a", autoRun: false });
    server.addTool(says("t", 1));
    expect(agent.remove("t")).toBe(true);
  });
});

describe("health", () => {
  const probe = async (agent, path) => (await http(agent.url + path)).status;

  it("leaves the mesh while unhealthy, and stays in it while degraded", async () => {
    const mesh = await testMesh();
    let check = () => true;
    const agent = await mesh.agent({
      name: "a",
      healthCheck: () => check(),
      healthCheckTtl: 0.01,
      heartbeatInterval: 0.05,
    });
    const state = async () => [(await mesh.listed())[0].status, (await http(`${agent.url}/health`)).json.status];
    expect([...(await state()), await probe(agent, "/health")]).toEqual(["healthy", "healthy", 200]);

    check = () => ({ status: "unhealthy", errors: ["no database"] });
    await expect.poll(state).toEqual(["unhealthy", "unhealthy"]);
    expect(await Promise.all(["/health", "/ready", "/livez"].map((path) => probe(agent, path)))).toEqual([
      503, 200, 200,
    ]);
    check = () => Promise.reject(new Error("oops"));
    await expect.poll(state).toEqual(["healthy", "degraded"]);
  });

  it("joins only once its start-up check has passed", async () => {
    const mesh = await testMesh();
    let warm = false;
    const agent = await mesh.agent({ name: "a", startupCheck: () => warm });
    expect([await mesh.listed(), await probe(agent, "/startupz")]).toEqual([[], 503]);
    warm = true;
    await expect.poll(() => mesh.listed()).toHaveLength(1);
    warm = false;
    expect(await probe(agent, "/startupz")).toBe(200);
  });
});

describe("shutdown", () => {
  it("leaves the registry, finishes calls under way, then cleans up", async () => {
    const mesh = await testMesh();
    const [entered, release, order] = [gate(), gate(), []];
    const execute = async () => {
      entered.open();
      await release;
      return order.push("call");
    };
    const agent = await mesh.agent(
      { name: "a", shutdownTimeout: 20, onShutdown: () => order.push("hook") },
      { name: "slow", execute },
      says("quick", 1),
    );
    const underWay = call(agent, "slow");
    await entered;
    const stopping = agent.stop();
    await expect.poll(() => mesh.listed()).toMatchObject([{ status: "unhealthy" }]);
    await expect.poll(() => call(agent, "quick").catch(String)).toContain("shutting down");
    release.open();
    expect(await underWay).toBe(1);
    await stopping;
    expect(order).toEqual(["call", "hook"]);
  });

  it("does not spend the budget on a registry that is frozen", async () => {
    const mesh = await testMesh();
    const registry = await httpServer(({ method }, response) => method === "POST" && response.end("{}"));
    const agent = await mesh.agent({ name: "a", registryUrl: registry.url, shutdownTimeout: 1 });
    const unregister = vi.spyOn(agent.runtime.registry, "unregister");
    await agent.stop();
    expect(unregister.mock.calls).toEqual([[agent.id, expect.toSatisfy((timeoutMs) => timeoutMs <= 250)]]);
  });

  it("aborts a call that outlasts the budget", async () => {
    const mesh = await testMesh();
    const entered = gate();
    const agent = await mesh.agent(
      { name: "a", shutdownTimeout: 0.3 },
      { name: "stuck", execute: () => new Promise(() => entered.open(createAgent.context().signal)) },
    );
    const stuck = call(agent, "stuck").catch(() => "cut off");
    const signal = await entered;
    await agent.stop();
    expect([signal.aborted, await stuck]).toEqual([true, "cut off"]);
  });
});

describe("limits", () => {
  it("carries several megabytes over every hop", async () => {
    const mesh = await testMesh();
    await mesh.agent("echo", { name: "echo", execute: (args) => args });
    const middle = await mesh.agent("middle", {
      name: "t",
      dependencies: ["echo"],
      execute: (args, echo) => echo(args),
    });
    const data = "é".repeat(3_000_000);
    const viaProxy = { url: `${mesh.url}/proxy/${middle.id}:${new URL(middle.url).port}` };
    expect((await call(viaProxy, "t", { data })).data === data).toBe(true);
  });

  it("names the setting when a request or an answer is too large", async () => {
    vi.stubEnv("MCP_MESH_MAX_BODY_BYTES", "10000");
    const mesh = await testMesh();
    await mesh.agent("big", says("big", "x".repeat(20_000)));
    const big = await mesh.proxy("big");
    await expect(big({ data: "x".repeat(20_000) })).rejects.toThrow(
      /request is over the limit of 10000 bytes \(MCP_MESH_MAX_BODY_BYTES/,
    );
    await expect(big()).rejects.toThrow(/answer is over the limit of 10000 bytes/);
  });

  it.each([{ origin: "https://evil.example" }, { host: "evil.example" }])(
    "keeps out a web page (%j)",
    async (headers) => {
      const mesh = await testMesh();
      const execute = vi.fn();
      const agent = await mesh.agent("a", { name: "t", execute });
      expect(
        (await http(`${agent.url}/mcp`, { body: toolCall("t"), headers: { ...MCP_HEADERS, ...headers } })).status,
      ).toBe(403);
      expect(execute).not.toHaveBeenCalled();
    },
  );
});
