import express from "express";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { mesh as api, MeshError, meshExpress, z } from "../../src/index.js";
import { freePort } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { callThenTell, collect, mockVendor, startConsumer, startProvider } from "../support/vendor.js";

const echo = { name: "echo", execute: (args) => args };
const count = {
  name: "count",
  async *execute() {
    yield* [1, 2, 3];
  },
};
const doubling = async (_call, next) => {
  const chunks = await next();
  return (async function* () {
    for await (const chunk of chunks) {
      yield chunk * 2;
    }
  })();
};

describe("use", () => {
  it("runs in order around tools that were added before or after it, with validated arguments", async () => {
    const mesh = await testMesh();
    const order = [];
    const noting = (name) => async (call, next) => {
      order.push(`${name} ${call.tool} ${JSON.stringify(call.args)} ${call.caller.name}`);
      await next();
      order.push(name);
    };
    const agent = mesh.create("shop").use(noting("outer"));
    await agent.addTool({ ...echo, parameters: z.object({ n: z.number().default(1) }) }).start();
    const proxy = await mesh.proxy("echo");
    await proxy();
    agent.use(noting("inner"));
    order.length = 0;

    expect(await proxy()).toEqual({ n: 1 });
    expect(order).toEqual(['outer echo {"n":1} consumer', 'inner echo {"n":1} consumer', "inner", "outer"]);
    await expect(proxy({ n: "x" })).rejects.toThrow("Invalid arguments");
    expect(order).toHaveLength(4);
  });

  it.each([
    ["changes the arguments", (call, next) => next(Object.assign(call.args, { added: 1 })), { n: 1, added: 1 }],
    ["replaces them", (call, next) => next(Object.assign(call, { args: { other: 2 } })), { other: 2 }],
    ["answers with null", async (_call, next) => (await next()) && null, null],
    ["answers with false", () => false, false],
    ["runs the handler twice", async (_call, next) => [await next(), await next()], [{ n: 1 }, { n: 1 }]],
    ["is within the call's context", (call) => api.context().signal === call.signal, true],
    ["leaves the result of a next() that it does not await", (_call, next) => void next(), { n: 1 }],
    [
      "can log the call",
      (call) => Object.keys(JSON.parse(JSON.stringify({ ...call }))),
      ["tool", "args", "headers", "signal"],
    ],
  ])("%s", async (_name, middleware, value) => {
    const agent = await (await testMesh()).agent("shop", echo);
    expect(await call(agent.use(middleware), "echo", { n: 1 })).toEqual(value);
  });

  it("catches a handler's error, and its result is held to the outputSchema", async () => {
    const execute = () => {
      throw new Error("no");
    };
    const agent = await (await testMesh()).agent("shop", { name: "t", outputSchema: z.number(), execute });
    agent.use((call, next) => next().catch(() => call.args.fallback));
    expect(await call(agent, "t", { fallback: 7 })).toBe(7);
    await expect(call(agent, "t", { fallback: "x" })).rejects.toThrow("breaks its outputSchema");
  });

  it("says that the tool did not run when it throws first, and the call goes nowhere else", async () => {
    const mesh = await testMesh();
    const limited = () => {
      throw new MeshError("Slow down.", { code: "RATE_LIMITED", retryAfter: 3 });
    };
    const asked = vi.fn(limited);
    for (let n = 0; n < 2; n++) {
      (await mesh.agent("shop", echo)).use(asked);
    }
    const { remote } = await (await mesh.proxy("echo"))().catch((error) => error);
    expect(remote).toEqual({ code: "RATE_LIMITED", retryAfter: 3, agent: "shop", tool: "echo", ran: false });
    expect(asked).toHaveBeenCalledTimes(1);
  });

  it.each([
    ["forgets next()", () => {}, "Middleware neither called next() nor answered the call to t."],
    ["only logs an error", (_call, next) => next().catch(() => {}), "no stock"],
    ["does not await a handler that fails", (_call, next) => void next(), "no stock"],
  ])("fails the call if it %s", async (_name, middleware, message) => {
    const agent = await (await testMesh()).agent("shop", {
      name: "t",
      execute: () => Promise.reject(Error("no stock")),
    });
    await expect(call(agent.use(middleware), "t")).rejects.toThrow(message);
  });

  it("answers an Express route with a Response", async () => {
    const mesh = await testMesh();
    const app = express();
    const web = meshExpress(app, { name: "web", registryUrl: mesh.url, httpPort: await freePort(), autoRun: false });
    onTestFinished(() => web.stop());
    const handler = vi.fn();
    app.get("/", api.route([], handler));
    const headers = [
      ["set-cookie", "a=1"],
      ["set-cookie", "b=2"],
    ];
    await web.use(() => new Response("Who are you?", { status: 401, headers })).start();

    const response = await fetch(web.url);
    expect([response.status, response.headers.getSetCookie(), await response.text()]).toEqual([
      401,
      ["a=1", "b=2"],
      "Who are you?",
    ]);
    expect(handler).not.toHaveBeenCalled();
  });

  it("wraps a stream", async () => {
    const mesh = await testMesh();
    (await mesh.agent("shop", count)).use(doubling);
    expect(await collect((await mesh.proxy("count")).stream())).toEqual([2, 4, 6]);
  });

  it("takes only a function", async () => {
    const agent = (await testMesh()).create("shop");
    expect(() => agent.use({})).toThrow("use(): expected a function");
    expect(() => agent.useOutbound()).toThrow("useOutbound(): expected a function");
  });
});

describe("useOutbound", () => {
  async function consumerOf(mesh, dependency, middleware) {
    const agent = mesh.create("buyer").useOutbound(middleware);
    const proxy = agent.dependency(dependency);
    await agent.start();
    return proxy;
  }

  it("changes arguments, headers and the value, once for all attempts", async () => {
    const mesh = await testMesh();
    await mesh.fake("busy", { capability: "echo" }, ({ response }) => response.writeHead(429).end());
    await mesh.agent("shop", {
      name: "t",
      capability: "echo",
      execute: (args) => [args, api.context().headers["x-key"]],
    });
    const seen = [];
    const proxy = await consumerOf(mesh, "echo", async (call, next) => {
      seen.push([call.capability, call.tool, call.caller.name, { ...call.headers }]);
      call.args = { ...call.args, added: 1 };
      call.headers["X-Key"] = "secret";
      return { wrapped: await next() };
    });
    expect(await proxy({ n: 1 }, { headers: { "X-Own": "1" } })).toEqual({ wrapped: [{ n: 1, added: 1 }, "secret"] });
    expect(seen).toEqual([["echo", "echo", "buyer", { "x-own": "1" }]]);
  });

  it("can log the call, and changes nothing of the caller's own arguments", async () => {
    const mesh = await testMesh();
    await mesh.agent("shop", echo);
    const logged = [];
    const proxy = await consumerOf(mesh, "echo", (call, next) => {
      call.args.user.card = "hidden";
      logged.push(JSON.parse(JSON.stringify(call)));
      return next();
    });
    const mine = { user: { card: "4242" } };
    const args = { user: { card: "hidden" } };
    expect(await proxy(mine)).toEqual(args);
    expect(mine).toEqual({ user: { card: "4242" } });
    expect(logged).toEqual([{ capability: "echo", tool: "echo", caller: expect.any(Object), headers: {}, args }]);
  });

  it("answers for a provider that is not there, throws, and cannot send what HTTP cannot", async () => {
    const proxy = await consumerOf(await testMesh(), "absent", (call, next) => {
      if (call.args.do === "throw") {
        throw new RangeError("no");
      }
      call.headers.bad = "a\r\nb";
      return call.args.do === "answer" ? "cached" : next();
    });
    expect(await proxy({ do: "answer" })).toBe("cached");
    expect(await collect(proxy.stream({ do: "answer" }))).toEqual(["cached"]);
    await expect(proxy({ do: "throw" })).rejects.toBeInstanceOf(RangeError);
    await expect(proxy()).rejects.toThrow('the header "bad" is not valid');
  });

  it("wraps a stream, which still stops the tool when its reader leaves", async () => {
    const mesh = await testMesh();
    const ended = vi.fn();
    await mesh.agent("shop", {
      name: "count",
      async *execute() {
        try {
          for (let n = 1; ; n++) {
            yield n;
          }
        } finally {
          ended();
        }
      },
    });
    const stream = (await consumerOf(mesh, "count", doubling)).stream();
    expect([(await stream.next()).value, (await stream.next()).value]).toEqual([2, 4]);
    await stream.return();
    await expect.poll(() => ended).toHaveBeenCalled();
  });

  it("sees resources and prompts", async () => {
    const mesh = await testMesh();
    const shop = mesh
      .create("shop")
      .addTool(echo)
      .addPrompt({ name: "p", execute: () => "Hi" });
    await shop.addResource({ name: "r", uri: "shop://{id}", execute: ({ id }) => id }).start();
    const seen = [];
    const proxy = await consumerOf(mesh, "echo", (call, next) => {
      seen.push(call.tool);
      call.args.uri &&= "shop://changed";
      return next();
    });
    expect(await proxy.readResource("shop://asked")).toMatchObject([{ text: "changed" }]);
    await proxy.getPrompt("p");
    await proxy.listTools();
    expect(seen).toEqual(["resources/read", "prompts/get", "tools/list"]);
  });

  it("sees a model's turns and its tools, streamed or not", async () => {
    const mesh = await testMesh();
    await mesh.agent("shop", { name: "price", execute: () => "7" });
    await startProvider(mesh, "provider", await mockVendor(callThenTell(["price"])));
    const { agent, llm } = await startConsumer(mesh, { filter: ["price"] });
    const seen = [];
    agent.useOutbound((call, next) => {
      seen.push(call.capability);
      return call.tool === "price" ? "9" : next();
    });
    expect(await llm("How much?")).toBe("Got 9");
    expect((await collect(llm.stream("How much?"))).join("")).toBe("Got 9");
    expect(seen).toEqual(["llm", "price", "llm", "llm", "price", "llm"]);
  });
});
