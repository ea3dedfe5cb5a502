import express from "express";
import fc from "fast-check";
import { Hono } from "hono";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { startDashboard } from "../../src/dashboard/server.js";
import { mesh, z } from "../../src/index.js";
import { createApp } from "../../src/registry/app.js";
import { readRegistryConfig } from "../../src/registry/config.js";
import { serveControl } from "../../src/supervisor/control.js";
import { createLogger } from "../../src/system/log.js";
import { createAuthority } from "../../src/tls/authority.js";
import { http, httpServer, logged, MCP_HEADERS, tempFolder, toolCall } from "../support/basics.js";
import { testGateway } from "../support/gateway.js";
import { call, testMesh } from "../support/mesh.js";
import { clientFor, member, serveApp } from "../support/web.js";
import { answered, anyText, DEEP, DEFECT, damagedBody, damagedJson, forAllAsync, INHERITED } from "./inputs.js";
import { A2A_ANSWERS, A2A_REQUESTS, MCP_ANSWERS, mcpRequests, REGISTRATION, SPANS } from "./samples.js";

afterEach(() => {
  expect({}).not.toHaveProperty("polluted");
  expect(logged()).not.toMatch(DEFECT);
});

async function echoMesh() {
  const net = await testMesh();
  const city = z.object({ city: z.string() });
  const agent = net
    .create("echo")
    .addTool({ name: "echo", execute: (args) => args })
    .addResource({ name: "city", uri: "city://{name}", execute: ({ name }) => name })
    .addPrompt({ name: "greet", parameters: city, complete: { city: () => ["Porto"] }, execute: () => "Hello" });
  await agent.start();
  return { net, agent };
}

describe("the registry", () => {
  it("can serve whatever registration it accepts", async () => {
    const { url } = await testMesh();
    await forAllAsync(damagedBody(REGISTRATION), async (body) => {
      const { json } = await answered(`${url}/heartbeat`, { body });
      if (json.status !== "success") {
        return expect(json.error ?? json.message).toMatch(/\w/);
      }
      const paths = ["agents?schemas=true", "a2a/agents", "explain/needs", "explain/graph"];
      await Promise.all(paths.map((path) => answered(`${url}/${path}`)));
      await answered(`${url}/agents/${json.agent_id}`, { method: "DELETE" });
    });
  });

  it("can serve whatever spans it accepts", async () => {
    const { url } = await testMesh();
    let count = 0;
    await forAllAsync(damagedBody(SPANS), async (body) => {
      await answered(`${url}/trace/spans`, { body: body.replaceAll('"trace"', `"t${++count}-"`) });
      await answered(`${url}/trace/t${count}-`);
    });
    for (const path of ["trace/list", "trace/stats", "metrics"]) {
      await answered(`${url}/${path}`);
    }
  });

  it("answers any query", async () => {
    const net = await testMesh();
    await http(`${net.url}/heartbeat`, { body: REGISTRATION });
    await http(`${net.url}/trace/spans`, { body: SPANS });
    const paths = ["agents", "events", "trace/search", "explain/needs", "explain/selector", "trace/", "heartbeat/"];
    const names = ["limit", "status", "tool", "agent_id", "start_time", "min_duration_ms", "selector", "namespace"];
    const values = fc.oneof(anyText, damagedBody({ capability: "weather", tags: ["+a", ["b"]], version: "^2" }));
    const queries = fc.dictionary(fc.constantFrom(...names, ...INHERITED), values, { maxKeys: 2 });
    await forAllAsync(fc.tuple(fc.constantFrom(...paths), queries), ([path, query]) => {
      const search = String(new URLSearchParams(query)).slice(0, 8000);
      return answered(`${net.url}/${path}${path.endsWith("/") ? "x" : "?"}${search}`);
    });
  });

  it("stores an entity or says why not", async () => {
    const saved = [];
    const cluster = { entities: [], saveEntity: async (_name, pem) => saved.push(pem) };
    const security = {
      cluster,
      entities: [],
      folder: tempFolder(),
      reload() {},
      isOwn: () => true,
      acceptor: { client: () => ({}) },
      tls: { configured: [] },
    };
    const app = createApp({ config: readRegistryConfig({}), security });
    const url = `${await serveApp(app)}/admin/entities/partner`;
    const pem = String(createAuthority().certificate);
    await forAllAsync(damagedBody({ pem }), (body) => answered(url, { method: "PUT", body }), 0.1);
    await answered(url, { method: "PUT", body: { pem } });
    expect(saved.at(-1)).toBe(`meshctl-rights: {}\n${pem}`);
  });

  it("wires tools and capabilities of any name", async () => {
    const net = await testMesh();
    await net.agent("provider", ...INHERITED.map((name) => ({ name, tags: [name], execute: () => name })));
    const relays = INHERITED.map((name) => ({
      name,
      capability: `relay-${name}`,
      dependencies: [{ capability: name, tags: [name] }],
      execute: (_args, provider) => provider(),
    }));
    const consumer = await net.agent("consumer", ...relays);
    for (const name of INHERITED) {
      expect(await call(consumer, name)).toBe(name);
    }
  });
});

describe.each([
  ["an agent", ({ agent }) => ({ url: `${agent.url}/mcp` })],
  ["an agent's SDK path", ({ agent }) => ({ url: `${agent.url}/mcp`, meta: { "io.modelcontextprotocol/x": 1 } })],
  ["the proxy", ({ net, agent }) => ({ url: `${net.url}/proxy/echo:${new URL(agent.url).port}/mcp` })],
  ["the gateway", async ({ net }) => ({ url: (await testGateway(net)).url, tool: "echo__echo" })],
])("MCP at %s", (_where, open) => {
  it("answers any request, keeps any key, and refuses deep nesting", async () => {
    const { url, meta, tool = "echo" } = await open(await echoMesh());
    const ask = (body) => answered(url, { body, headers: MCP_HEADERS });
    await forAllAsync(damagedBody(...(meta ? [toolCall(tool, { a: 1 }, meta)] : mcpRequests(tool))), ask, 0.15);

    const args = Object.fromEntries(INHERITED.map((name) => [name, { [name]: "\ud800" }]));
    expect((await ask(toolCall(tool, args, meta))).text).toContain(JSON.stringify(JSON.stringify(args)));
    const refusal = await ask(JSON.stringify(toolCall(tool, { a: "DEEP" }, meta)).replace('"DEEP"', DEEP));
    expect([refusal.status, refusal.json.error.message]).toEqual([400, "The request nests deeper than 256 levels."]);
  });
});

it("checks a large argument by asynchronous rules too", async () => {
  const words = z.array(z.string().refine(async (word) => word !== "no"));
  const net = await testMesh();
  const agent = await net.agent("a", {
    name: "count",
    parameters: z.object({ words }),
    execute: (args) => args.words.length,
  });
  const many = Array(1200).fill("yes");
  expect(await call(agent, "count", { words: many })).toBe(1200);
  await expect(call(agent, "count", { words: [...many, "no"] })).rejects.toThrow("words[1200]");
});

it("answers any call from the dashboard", async () => {
  const { net } = await echoMesh();
  const env = { MCP_MESH_REGISTRY_URL: net.url };
  const dashboard = await startDashboard({ env, port: 0, files: {}, log: createLogger("info") });
  onTestFinished(dashboard.stop);
  const { origin, hash } = new URL(dashboard.url);
  const headers = { authorization: `Bearer ${hash.replace("#token=", "")}` };
  const ask = (body) => answered(`${origin}/api/call?agent=echo&tool=echo`, { body, headers });
  await forAllAsync(damagedBody({ city: "Porto", list: [1] }), ask, 0.1);
  expect((await ask({ a: 1 })).json.result.content[0].text).toBe('{"a":1}');
  expect((await ask(`{"a":${DEEP}}`)).status).toBe(400);
});

it.each([
  ["Express", express],
  ["Hono", () => new Hono()],
])("answers any A2A request on %s", async (_name, createApp) => {
  const [place, app] = [member(await testMesh()), createApp()];
  mesh.a2a.mount(app, { path: "/echo" }, (_dependencies, { parts }) => parts);
  await place.start();
  const url = `${await serveApp(app)}/echo`;
  const ask = (body) => answered(url, { body, headers: { "content-type": "application/json" } });
  await forAllAsync(damagedBody(...A2A_REQUESTS), ask);
  expect((await ask(A2A_REQUESTS[0])).json.result.status.state).toBe("completed");
  const message = { kind: "message", messageId: "m", role: "user", parts: [{ kind: "data" }] };
  expect((await ask({ ...A2A_REQUESTS[3], params: { message } })).text).toMatch(/^data: .*"error"/m);
  expect((await ask(DEEP)).json.error.message).toBe("The request nests deeper than 256 levels.");
});

it("hands a supervisor nothing but whole instructions", async () => {
  const obeyed = [];
  const control = await serveControl(async (instruction) => void obeyed.push(instruction));
  onTestFinished(control.close);
  const headers = { authorization: `Bearer ${control.token}` };
  const ask = (body) => answered(`http://127.0.0.1:${control.port}`, { body, headers });
  const samples = [
    { action: "stop", key: "a", graceMs: 1 },
    { action: "restart", key: "a", stopFirst: true },
  ];
  await forAllAsync(damagedBody(...samples), ask, 0.15);
  for (const sample of samples) {
    expect((await ask(sample)).status).toBe(200);
  }
  for (const { action, key, graceMs } of obeyed) {
    expect(key).toBeTypeOf("string");
    expect(action === "stop" ? graceMs >= 0 : action === "restart").toBe(true);
  }
});

describe("an answer", () => {
  /** A call ends in a value or in one of the documented errors, before its deadline. */
  const ends = (calling) =>
    calling.catch((error) => expect(`${error.code}`, error.stack).toMatch(/^(TOOL_FAILED|OUTCOME_UNKNOWN|A2A_\w+)$/));

  it("from a provider ends the call, whatever it is", async () => {
    const net = await testMesh();
    let answer = ["", 200, false];
    await net.fake("fake", { capability: "work" }, ({ response }) => {
      const [body, status, streamed] = answer;
      response.writeHead(status, { "content-type": streamed ? "text/event-stream" : "application/json" });
      response.end(streamed ? `data: ${body}\n\n` : body);
    });
    const proxy = await net.proxy("work");
    const onProgress = ({ progress, message = "" }) =>
      expect([typeof progress, typeof message]).toEqual(["number", "string"]);
    await forAllAsync(
      fc.tuple(damagedBody(...MCP_ANSWERS), fc.constantFrom(200, 200, 400), fc.boolean()),
      (next) => {
        answer = next;
        return ends(proxy({}, { onProgress, timeout: 10 }));
      },
      0.5,
    );

    for (const result of [`{"structuredContent": ${DEEP}}`, `{"content": [{"type": "text", "text": "${DEEP}"}]}`]) {
      answer = [`{"result": ${result}}`, 200, false];
      await expect(proxy()).rejects.toThrow("nests deeper than 256 levels");
    }
  });

  it.each(Object.entries(A2A_ANSWERS))("from an A2A agent of version %s ends the call", async (version, sample) => {
    let result = sample;
    const { url } = await httpServer((request, response, body) => {
      const supportedInterfaces = [{ url: "/", protocolBinding: "JSONRPC", protocolVersion: version }];
      const card = { name: "remote", ...(version !== "early" && { supportedInterfaces }) };
      const { id, method } = JSON.parse(body || "{}");
      // A task that seems unfinished is asked after, and is then as it should be.
      const answer = { jsonrpc: "2.0", id, result: /send/i.test(method) ? result : (sample.task ?? sample) };
      response
        .setHeader("content-type", "application/json")
        .end(JSON.stringify(request.method === "GET" ? card : answer));
    });
    const client = await clientFor(await testMesh(), { url });
    expect((await client.send("hi")).artifactText).toBe('hi\n{"a":1}');
    await forAllAsync(
      damagedJson(sample),
      (next) => {
        result = next;
        return ends(client.send("hi").then(({ artifactText }) => expect(artifactText).toBeTypeOf("string")));
      },
      0.1,
    );
  });
});
