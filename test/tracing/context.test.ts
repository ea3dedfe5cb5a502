import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Bridge } from "../../src/bridge/bridge.js";
import { mesh as library } from "../../src/index.js";
import { readBaggage, readTracestate } from "../../src/protocol/w3c-lists.js";
import { http, httpServer, logged, MCP_HEADERS, toolCall } from "../support/basics.js";
import { mcpClient, testGateway } from "../support/gateway.js";
import { call, testMesh, text } from "../support/mesh.js";
import { https, leaf, tlsMesh } from "../support/tls.js";
import { traceOf } from "../support/traces.js";
import { FRAMEWORKS, member, serveApp } from "../support/web.js";

const ID = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT = "00f067aa0ba902b7";
const CONTEXT = { traceparent: `00-${ID}-${PARENT}-01`, tracestate: "acme=7,b=x", baggage: "user=ada;p=1,tier=2" };
const PASSED_ON = { ...CONTEXT, traceparent: expect.stringMatching(`^00-${ID}-(?!${PARENT})\\w{16}-01$`) };
const relay = (name, capability) => ({ name, dependencies: [capability], execute: (_args, next) => next() });
const headersSeen = (name) => ({ name, execute: () => library.context().headers });

/** Two of our agents before a provider that records what it is sent. */
async function chain() {
  const mesh = await testMesh();
  const { requests } = await mesh.fake("far", { capability: "far" }, ({ reply }) => reply(text("ok")));
  await mesh.agent("middle", relay("pass", "far"));
  return { mesh, requests, front: await mesh.agent("front", relay("enter", "pass")) };
}

describe("W3C's context", () => {
  it("passes every hop, from headers or _meta, and baggage does without a trace", async () => {
    const { mesh, requests, front } = await chain();
    const post = (meta, headers) =>
      http(`${front.url}/mcp`, { body: toolCall("enter", {}, meta), headers: { ...MCP_HEADERS, ...headers } });
    const gateway = await testGateway(mesh);

    await post(undefined, CONTEXT);
    await post(CONTEXT, { traceparent: `00-${"1".repeat(32)}-${PARENT}-01`, tracestate: "other=1" });
    await post({ traceparent: "nonsense" }, CONTEXT);
    await (await mcpClient(`${front.url}/mcp`)).callTool({ name: "enter", _meta: CONTEXT });
    const outsider = await mcpClient(gateway.url);
    await outsider.callTool({ name: "front__enter", _meta: CONTEXT });
    expect(requests).toHaveLength(5);
    for (const { headers, body } of requests) {
      expect(headers).toMatchObject(PASSED_ON);
      expect(body.params._meta).toEqual({ ...CONTEXT, traceparent: headers.traceparent });
    }

    await post(undefined, { baggage: "a=1", tracestate: "stray=1" });
    expect(requests[5].body.params._meta).toEqual({ baggage: "a=1" });
    await post();
    expect(requests[6].body.params._meta).toBeUndefined();
  });

  it("reaches a bridged server in _meta, without the baggage", async () => {
    const mesh = await testMesh();
    const results = {
      initialize: {
        protocolVersion: "2025-06-18",
        capabilities: { tools: {} },
        serverInfo: { name: "s", version: "1" },
      },
      "tools/list": { tools: [{ name: "meta", inputSchema: { type: "object" } }] },
    };
    const server = await httpServer((_, response, body) => {
      const { id, method, params } = JSON.parse(body || "{}");
      const result = results[method] ?? text(JSON.stringify(params?._meta));
      response.writeHead(id === undefined ? 202 : 200, { "content-type": "application/json" });
      response.end(JSON.stringify({ jsonrpc: "2.0", id, result }));
    });
    const bridge = new Bridge(
      { server: { url: server.url, headers: {} } },
      { MCP_MESH_REGISTRY_URL: mesh.url },
      () => {},
    );
    onTestFinished(() => bridge.stop());
    await bridge.start();
    expect(await call(bridge.runtime.server, "meta", {}, CONTEXT)).toEqual({ ...PASSED_ON, baggage: undefined });
  });

  it.each([
    ["is dropped", "", undefined],
    ["passes if it is named", "baggage", CONTEXT.baggage],
  ])("of a web client passes, and its baggage %s", async (_, named, baggage) => {
    const mesh = await testMesh();
    await mesh.agent("far", headersSeen("far"));
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", named);
    const shop = member(mesh);
    const app = FRAMEWORKS["Express 5"]();
    app.get(
      "/",
      library.route(["far"], async (_request, response, [far]) => response.json(await far())),
    );
    await shop.start();
    const { json } = await http(await serveApp(app), { headers: CONTEXT });
    expect([json.tracestate, json.baggage]).toEqual([CONTEXT.tracestate, baggage]);
  });

  it("crosses to and from a partner without the baggage", async () => {
    const mesh = await tlsMesh();
    const partner = await mesh.addPartner("partner");
    await mesh.foreignAgent("theirs", leaf(partner, "theirs", { domain: "partner.org" }), headersSeen("theirs"));
    await mesh.agent("ours", headersSeen("ours"));
    const front = await mesh.agent(
      "front",
      relay("inward", "ours"),
      relay("outward", { capability: "theirs", entity: "partner" }),
    );
    const seen = async (authority, tool) => {
      const { json } = await https(
        `${front.url}/mcp`,
        leaf(authority, "client", authority === partner ? { domain: "partner.org" } : {}),
        {
          body: toolCall(tool),
          headers: CONTEXT,
        },
      );
      const { tracestate, baggage } = JSON.parse(json.result.content[0].text);
      return [tracestate, baggage];
    };
    expect(await seen(mesh.authority, "inward")).toEqual([CONTEXT.tracestate, CONTEXT.baggage]);
    expect(await seen(mesh.authority, "outward")).toEqual([CONTEXT.tracestate, undefined]);
    expect(await seen(partner, "inward")).toEqual([CONTEXT.tracestate, undefined]);
  });

  it("is neither read nor sent with OTEL_PROPAGATORS=none, while our own traces hold together", async () => {
    vi.stubEnv("OTEL_PROPAGATORS", "none");
    const { mesh, requests, front } = await chain();
    await call(front, "enter", {}, CONTEXT);
    await call(front, "enter", {}, { "x-trace-id": ID });
    const sent = requests.map(({ headers }) => [headers.traceparent, headers.baggage, headers["x-trace-id"]]);
    expect(sent).toEqual([
      [undefined, undefined, undefined],
      [undefined, undefined, ID],
    ]);
    expect((await traceOf(mesh.url, ID, 4)).agents).toEqual(["front", "middle"]);
  });

  it("has its flag overruled by a sampler that is not parent-based, unless the trace was asked for", async () => {
    vi.stubEnv("OTEL_TRACES_SAMPLER", "always_off");
    vi.stubEnv("OTEL_BSP_MAX_QUEUE_SIZE", "5");
    const { requests, front } = await chain();
    await call(front, "enter", {}, CONTEXT);
    await call(front, "enter", {}, { "x-trace-id": ID });
    expect(requests.map(({ headers }) => headers.traceparent.slice(-2))).toEqual(["00", "01"]);
    expect(logged()).toContain("WARN  Ignoring OTEL_BSP_MAX_QUEUE_SIZE: meshctl has no such setting.");
  });
});

it.each([
  ["tracestate", readTracestate, 32, 512],
  ["baggage", readBaggage, 64, 8192],
])("%s keeps only whole, well-formed members within its bounds", (_, read, maxMembers, maxLength) => {
  expect(read("a=1 ,, no, b=2\r\nx: y,c=3")).toBe("a=1,c=3");
  expect(read("a=1,".repeat(100)).split(",")).toHaveLength(maxMembers);
  const members = fc.oneof(
    fc.string({ unit: "binary", maxLength: 5 }),
    fc.nat(900).map((n) => `k=${"v".repeat(n)}`),
  );
  fc.assert(
    fc.property(fc.array(members, { maxLength: 80, size: "max" }), (given) => {
      const kept = read(given.join(",")) ?? "";
      expect(kept).toMatch(/^[\t\x20-\x7e]*$/);
      expect(kept.length).toBeLessThanOrEqual(maxLength);
      expect(read(kept) ?? "").toBe(kept);
    }),
  );
});
