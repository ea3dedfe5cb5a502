import { createParser } from "eventsource-parser";
import express from "express";
import express4 from "express4";
import fc from "fast-check";
import { Hono } from "hono";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { mesh, meshExpress } from "../../src/index.js";
import { frame } from "../../src/runtime/web/event-stream.js";
import { gate, http, httpServer } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { FRAMEWORKS, member, serveApp } from "../support/web.js";

const greet = { name: "greet", execute: () => "hello" };

describe.each(Object.entries(FRAMEWORKS))("%s", (framework, create) => {
  /** A route that answers with its handler's value, as JSON or as a stream. */
  const route = (dependencies, handler, options = undefined) => {
    const send = (to, value) => (value?.next ? mesh.sseStream(to, value) : to.json(value));
    return framework === "Hono"
      ? mesh.honoRoute(dependencies, async (c, injected) => send(c, await handler(...injected)), options)
      : mesh.route(dependencies, async (_req, res, injected) => send(res, await handler(...injected)), options);
  };
  const shop = async (...args) => {
    const net = await testMesh();
    const place = member(net);
    const app = create();
    app.get("/orders/:id", route(...args));
    return { net, place, app, url: `${await serveApp(app)}/orders/7` };
  };

  test("answers 503, then 200 once its provider starts, then 503 when it leaves", async () => {
    const { net, url } = await shop(["greet"], (greet) => greet(), { failOnMissingDependency: true });
    expect(await http(url)).toMatchObject({
      status: 503,
      json: { error: "dependency_unavailable", capability: "greet" },
    });
    const provider = await net.agent("greeter", greet);
    await expect.poll(() => http(url)).toMatchObject({ status: 200, json: "hello" });
    await provider.stop();
    await expect.poll(async () => (await http(url)).status).toBe(503);

    const [entry] = await net.listed("?type=api");
    expect(entry).toMatchObject({ name: "shop", agent_type: "api", total_dependencies: 1 });
    expect(entry.dependency_resolutions[0].function_name).toBe("GET:/orders/:id");
  });

  test("a missing required dependency gives 503, and an optional one is null in its place", async () => {
    vi.stubEnv("MCP_MESH_SETTLE_TIMEOUT", "0");
    const { net, url } = await shop(["absent", { capability: "greet", required: true }], async (absent, greet) => [
      absent,
      await greet(),
    ]);
    expect((await http(url)).status).toBe(503);
    await net.agent("greeter", greet);
    await expect.poll(async () => (await http(url)).json).toEqual([null, "hello"]);
  });

  test("passes on the trace, the deadline and the allowed headers, and no others", async () => {
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "x-tenant");
    const { net, url } = await shop([{ capability: "spy", required: true }], (spy) => spy());
    await net.agent("spy", { name: "spy", execute: () => mesh.context().headers });
    const headers = {
      "x-tenant": "acme",
      cookie: "a=b",
      authorization: "Bearer t",
      "x-trace-id": "abc",
      "x-mesh-timeout": "20",
    };
    const { json } = await http(url, { headers });
    expect(json).toMatchObject({ "x-tenant": "acme", "x-trace-id": "abc", "x-parent-span": expect.any(String) });
    expect(Number(json["x-mesh-budget-ms"])).toBeLessThanOrEqual(20_000);
    expect(JSON.stringify(json)).not.toMatch(/a=b|Bearer/);
  });

  test("an error goes to the app's own error handler", async () => {
    const { app, url } = await shop([], () => Promise.reject(new Error("boom")));
    if (app.onError) {
      app.onError((error, c) => c.text(error.message, 418));
    } else {
      app.use((error, _req, res, _next) => res.status(418).send(error.message));
    }
    expect(await http(url)).toMatchObject({ status: 418, text: "boom" });
  });

  test("sseStream ends with [DONE] or an error event, and runs its source inside the call", async () => {
    const { url } = await shop([], async function* () {
      yield "two\nlines";
      yield { n: 1 };
      if (mesh.context().headers["x-fail"]) {
        throw new RangeError("too far");
      }
    });
    const start = 'data: two\ndata: lines\n\ndata: {"n":1}\n\n';
    expect(await http(url)).toMatchObject({
      headers: { "content-type": "text/event-stream" },
      text: `${start}data: [DONE]\n\n`,
    });
    expect((await http(url, { headers: { "x-fail": "1" } })).text).toBe(
      `${start}event: error\ndata: {"error":"too far","type":"RangeError"}\n\n`,
    );
  });

  test("a client that leaves a stream stops the provider", async () => {
    const { net, url } = await shop([{ capability: "talk", required: true }], (talk) => talk.stream());
    const stopped = gate();
    await net.agent("talker", {
      name: "talk",
      async *execute() {
        mesh.context().signal.onabort = stopped.open;
        yield "first";
        await stopped;
      },
    });
    const reader = (await fetch(url)).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe("data: first\n\n");
    await reader.cancel();
    await stopped;
  });

  test("stopping lets a request finish and turns new ones away", async () => {
    const [entered, release] = [gate(), gate()];
    const { place, url } = await shop([], () => {
      entered.open();
      return release;
    });
    const slow = http(url);
    await entered;
    const stopping = place.stop();
    await expect.poll(() => place.runtime.inbound.refusalFor("x", { origin: "mesh", headers: {} })).toBeDefined();
    expect(await http(url)).toMatchObject({ status: 503, json: { reason: "shutting down" } });
    release.open("done");
    expect((await slow).json).toBe("done");
    await stopping;
  });
});

test("a route works as middleware, and the handlers after it stay in its call", async () => {
  member(await testMesh());
  const seen = () => mesh.context().headers["x-mark"];
  const hono = new Hono().use(mesh.honoRoute([], (_c, _none, next) => next())).get("/", (c) => c.text(seen()));
  const app = express().use(mesh.route([], (_req, _res, _none, next) => next()));
  app.get("/", (_req, res) => res.send(seen()));
  for (const each of [hono, app]) {
    expect((await http(await serveApp(each), { headers: { "x-mark": "m" } })).text).toBe("m");
  }
  expect(await (await hono.request("/", { headers: { "x-mark": "direct" } })).text()).toBe("direct");
});

test.each([express, express4])(
  "meshExpress listens, names its routes and answers the probes it is left",
  async (create) => {
    const net = await testMesh();
    await net.agent("greeter", greet);
    const app = create();
    app.get(
      "/hi",
      mesh.route(["greet"], async (_req, res, [greet]) => res.json(await greet())),
    );
    const served = meshExpress(app, { name: "front", registryUrl: net.url, autoStart: false });
    onTestFinished(() => served.shutdown());
    app.get("/health", (_req, res) => res.json("mine"));
    app.use((_req, res) => res.status(404).end());
    await served.start();

    const [entry] = await net.listed("?type=api");
    expect(entry).toMatchObject({
      name: "front",
      endpoint: served.url,
      dependency_resolutions: [{ function_name: "GET:/hi" }],
    });
    const answers = await Promise.all(["/hi", "/health", "/ready", "/mcp"].map((path) => http(served.url + path)));
    expect(answers.map(({ json, status }) => json ?? status)).toEqual(["hello", "mine", { ready: true }, 404]);
    await served.shutdown();
    await expect(http(`${served.url}/hi`)).rejects.toThrow("ECONNREFUSED");
    expect((await net.listed("?type=api&status=healthy")) ?? []).toEqual([]);
  },
);

test("meshExpress fails to start on a port that is in use", async () => {
  const [net, { port }] = [await testMesh(), await httpServer(() => {})];
  const served = meshExpress(express(), { name: "front", registryUrl: net.url, httpPort: port, autoStart: false });
  await expect(served.start()).rejects.toMatchObject({ code: "PORT_IN_USE" });
});

test("mistakes are reported where the route is made", () => {
  expect(() => mesh.route(["a"], undefined)).toThrow("handler: expected a function");
  expect(() => mesh.route([{ capabilty: "a" }], () => {})).toThrow('did you mean "capability"');
  expect(() => mesh.route([], () => {}, { failOnMissingDependencies: true })).toThrow(
    'did you mean "failOnMissingDependency"',
  );
});

test("any text is one event", () => {
  const pieces = fc.array(fc.oneof(fc.string(), fc.constantFrom("\n", "\r", "\r\n", "event: x", "data:", ": ")));
  fc.assert(
    fc.property(pieces, (parts) => {
      const events = [];
      createParser({ onEvent: ({ event, data }) => events.push([event, data]) }).feed(frame(parts.join("")));
      expect(events).toEqual([[undefined, parts.join("").replace(/\r\n?/g, "\n")]]);
    }),
  );
});
