import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { readTraceContext, writeTraceContext } from "../../src/protocol/spans.js";
import { readTracingConfig } from "../../src/system/tracing-config.js";
import { gate, http, httpServer, logged } from "../support/basics.js";
import { call, rawCall, testMesh, text } from "../support/mesh.js";
import { metric, query, traceOf } from "../support/traces.js";

const ID = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT = "00f067aa0ba902b7";
const relay = (name, capability) => ({ name, dependencies: [{ capability }], execute: (args, next) => next(args) });
const echo = { name: "echo", execute: (args) => args };

function traceAll(rate = 1) {
  vi.stubEnv("MCP_MESH_DISTRIBUTED_TRACING_ENABLED", "true");
  vi.stubEnv("MCP_MESH_TRACE_SAMPLE_RATE", String(rate));
}

/** The operations from a span up to its root. */
function ancestry(spans, span) {
  const parent = spans.find(({ span_id }) => span_id === span.parent_span);
  return [`${span.kind} ${span.operation}`, ...(parent ? ancestry(spans, parent) : [span.parent_span])];
}

describe("propagation", () => {
  it.each([
    ["MCP Mesh's headers", {}, { "x-trace-id": ID, "x-parent-span": PARENT }],
    ["traceparent", {}, { traceparent: `00-${ID}-${PARENT}-01` }],
    ["hidden arguments", { _trace_id: ID, _parent_span: PARENT }, {}],
  ])("joins the trace in %s, with tracing off, and passes it on in every form", async (_, args, headers) => {
    const mesh = await testMesh();
    const { requests } = await mesh.fake("far", { capability: "far" }, ({ reply }) => reply(text("ok")));
    await mesh.agent("middle", relay("pass", "far"));
    await call(await mesh.agent("front", relay("enter", "pass")), "enter", args, headers);

    const { spans, agents } = await traceOf(mesh.url, ID, 4);
    const last = spans.find(({ operation }) => operation === "far");
    expect(ancestry(spans, last)).toEqual(["attempt far", "tool pass", "attempt pass", "tool enter", PARENT]);
    expect(agents).toEqual(["front", "middle"]);
    expect(last.attributes).toEqual({ capability: "far", target_agent: "far" });
    expect(requests[0].headers).toMatchObject({
      "x-trace-id": ID,
      "x-parent-span": last.span_id,
      traceparent: `00-${ID}-${last.span_id}-01`,
    });
    expect(requests[0].body.params.arguments).toEqual({ _trace_id: ID, _parent_span: last.span_id });
  });

  it("sends our own agents the ids in traceparent alone", async () => {
    const mesh = await testMesh();
    const far = await mesh.agent("far", { name: "far", execute: () => 1 });
    const served = vi.spyOn(far.runtime.inbound, "open");
    const near = await mesh.agent("near", { name: "near", dependencies: ["far"], execute: (_args, far) => far() });
    await call(near, "near", {}, { "x-trace-id": ID });
    const [, { args }] = served.mock.calls[0];
    const { traceId, headers } = served.mock.results[0].value;
    expect([args, traceId, headers["x-trace-id"]]).toEqual([{}, ID, undefined]);
  });

  it("reads back any context that it writes, and takes no malformed one", () => {
    const hex = (length) => fc.stringMatching(new RegExp(`^[1-9a-f][0-9a-f]{${length - 1}}$`));
    const contexts = fc.record({ traceId: hex(32), spanId: hex(16), sampled: fc.boolean() });
    fc.assert(
      fc.property(contexts, (context) => {
        const headers = {};
        writeTraceContext(headers, context);
        expect(readTraceContext(headers)).toEqual(context);
        expect(readTraceContext({ traceparent: headers.traceparent })).toEqual(context);
      }),
    );
    for (const traceparent of [`ff-${ID}-${PARENT}-01`, `00-${"0".repeat(32)}-${PARENT}-01`, `00-${ID}-${PARENT}`]) {
      expect(readTraceContext({ traceparent })).toBeUndefined();
    }
    for (const id of ["", "../x", "a b", "a".repeat(65)]) {
      expect(readTraceContext({ "x-trace-id": id })).toBeUndefined();
    }
  });
});

describe("sampling", () => {
  it("sends no context while tracing is off", async () => {
    const mesh = await testMesh();
    const { requests } = await mesh.fake("far", { capability: "far" }, ({ reply }) => reply(text("ok")));
    await call(await mesh.agent("front", relay("enter", "far")), "enter");
    expect(Object.keys(requests[0].headers).filter((name) => /trace|span/.test(name))).toEqual([]);
  });

  it("decides once for a whole trace, and always keeps one that was asked for", async () => {
    const mesh = await testMesh();
    traceAll();
    const back = await mesh.agent("back", echo);
    traceAll(0.5);
    const front = await mesh.agent("front", relay("enter", "echo"));
    const random = vi.spyOn(Math, "random");
    for (const draw of [0.1, 0.5, 0.49, 0.9]) {
      random.mockReturnValue(draw);
      await call(front, "enter");
    }
    await call(front, "enter", {}, { "x-trace-id": ID });
    random.mockRestore();
    await call(back, "echo", {}, { traceparent: `00-${"1".repeat(32)}-${PARENT}-00` });

    await Promise.all([front.stop(), back.stop()]);
    expect((await query(mesh.url, "list")).traces.map(({ span_count }) => span_count)).toEqual([3, 3, 3]);
  });

  it("refuses a bad rate, and a bad REDIS_URL only if it would use it", () => {
    const enabled = { MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true" };
    expect(() => readTracingConfig({ MCP_MESH_TRACE_SAMPLE_RATE: "50%" })).toThrow("from 0 to 1");
    expect(() => readTracingConfig({ ...enabled, REDIS_URL: "x:secret@cache" })).toThrow(/^REDIS_URL is not a [^@]*$/);
    expect(readTracingConfig({ REDIS_URL: "x" }).redisUrl).toBeUndefined();
  });
});

describe("spans", () => {
  it("hold an error's message, but no arguments, results or headers", async () => {
    const mesh = await testMesh();
    const refuse = () => Promise.reject(new Error("out of stock"));
    await mesh.agent("back", { name: "echo", execute: (args) => (args.fail ? refuse() : "private result") });
    const front = await mesh.agent("front", relay("enter", "echo"));
    const headers = { "x-trace-id": ID, authorization: "Bearer private" };
    await call(front, "enter", { private: "private" }, headers);
    await rawCall(front, "enter", { fail: "private" }, headers);

    const trace = await traceOf(mesh.url, ID, 6);
    expect(JSON.stringify(trace)).not.toContain("private");
    expect(trace.success).toBe(false);
    expect(trace.spans.map(({ error_message }) => error_message).slice(3)).toEqual(
      Array(3).fill(expect.stringContaining("out of stock")),
    );
  });

  it("of calls that overlap stay in their own traces, with every parent present", async () => {
    const mesh = await testMesh();
    const [ids, all] = [Array.from({ length: 8 }, (_, n) => `trace${n}`), gate()];
    let arrived = 0;
    const wait = () => {
      if (++arrived === 2 * ids.length) {
        all.open();
      }
      return all;
    };
    await mesh.agent("back", { name: "wait", execute: wait });
    const front = await mesh.agent(
      "front",
      { name: "own", execute: () => 1 },
      {
        name: "fan",
        dependencies: [{ capability: "wait" }, { capability: "own" }],
        execute: (_, wait, own) => Promise.all([wait(), wait()]).then(() => own()),
      },
    );
    await Promise.all(ids.map((id) => call(front, "fan", {}, { "x-trace-id": id })));

    for (const id of ids) {
      const { spans } = await traceOf(mesh.url, id, 7);
      const leaves = spans.filter(({ kind, operation }) => kind === "tool" && operation !== "fan");
      expect(leaves.map((leaf) => ancestry(spans, leaf))).toEqual(
        ["wait", "wait", "own"].map((name) => [`tool ${name}`, `attempt ${name}`, "tool fan", null]),
      );
      expect(new Set(leaves.map(({ parent_span }) => parent_span)).size).toBe(3);
    }
  });

  it("show each try of a call in one trace, even if no tool made the call", async () => {
    traceAll();
    const mesh = await testMesh();
    const flaky = ({ response, reply, count }) => (count < 3 ? response.destroy() : reply(text("ok")));
    const { requests } = await mesh.fake("far", { capability: "far" }, flaky);
    const far = await mesh.proxy({ capability: "far", retryCount: 2, retryDelay: 0.001 });
    expect(await far()).toBe("ok");

    const { spans, success } = await traceOf(mesh.url, requests[0].headers["x-trace-id"], 3);
    expect(spans.map(({ span_id }) => span_id)).toEqual(requests.map(({ headers }) => headers["x-parent-span"]));
    expect(spans).toMatchObject([
      { success: false, parent_span: null },
      { success: false, parent_span: null, attributes: { attempt: 2, retry_of: spans[0].span_id } },
      { success: true, parent_span: null, attributes: { attempt: 3, retry_of: spans[1].span_id } },
    ]);
    expect(success).toBe(true);
  });
});

describe("delivery", () => {
  /** A registry that leaves what is sent to /trace/spans to the test. */
  function registryWith(onSpans) {
    return httpServer((request, response, body) => {
      if (request.url === "/trace/spans") {
        return onSpans(response, JSON.parse(body).spans);
      }
      response.statusCode = request.url.startsWith("/watch") ? 404 : 200;
      response.end('{"status":"success"}');
    });
  }

  it("does not hold up calls while the registry is frozen, and keeps 10,000 spans", async () => {
    const [mesh, thaw] = [await testMesh(), gate()];
    const received = new Set();
    const frozen = await registryWith(async (response, spans) => {
      await thaw;
      for (const [, id] of spans) {
        received.add(id);
      }
      response.end();
    });
    const many = async ({ times }, one) => {
      for (let n = 0; n < times; n++) {
        await one();
      }
    };
    const agent = await mesh.agent(
      { name: "busy", registryUrl: frozen.url },
      { name: "one", execute: () => 1 },
      { name: "many", dependencies: [{ capability: "one" }], execute: many },
    );
    await call(agent, "many", { times: 5100 }, { "x-trace-id": ID });
    await call(agent, "one", {}, { "x-trace-id": ID });
    expect(await metric(agent.url, "mesh_spans_dropped_total")).toBe(2 * 5100 + 2 - 10_000);

    thaw.open();
    await expect.poll(() => received.size).toBe(10_000);
  });

  it("sends a batch again after an outage, but not after a refusal", async () => {
    const mesh = await testMesh();
    const [statuses, seen] = [[503, 404], []];
    const registry = await registryWith((response, spans) => {
      seen.push(spans.map(([trace]) => trace));
      response.writeHead(statuses.shift() ?? 202).end();
    });
    const agent = await mesh.agent({ name: "a", registryUrl: registry.url }, echo);
    await call(agent, "echo", {}, { "x-trace-id": "first" });
    await expect.poll(() => metric(agent.url, "mesh_spans_dropped_total")).toBe(1);
    await call(agent, "echo", {}, { "x-trace-id": "second" });
    await agent.stop();
    expect(seen).toEqual([["first"], ["first"], ["second"]]);
    expect(logged().match(/Spans cannot be sent/g)).toHaveLength(1);
  });
});

describe("/metrics", () => {
  it("counts calls, errors, failovers and open breakers", async () => {
    const mesh = await testMesh();
    const dead = await mesh.fake("dead", { capability: "work", version: "2.0.0" }, () => {});
    const work = ({ fail }) => (fail ? Promise.reject(new Error("no")) : 1);
    const back = await mesh.agent("back", { name: "work", execute: work });
    const front = await mesh.agent("front", relay("enter", "work"));
    dead.close();
    for (const fail of [false, false, true]) {
      await rawCall(front, "enter", { fail });
    }

    const read = (agent, ...series) => Promise.all(series.map((each) => metric(agent.url, each)));
    const tool = ["calls_total", "errors_total", "duration_seconds_count"];
    expect(await read(back, ...tool.map((name) => `mesh_tool_${name}{tool="work"}`))).toEqual([3, 1, 3]);
    const labels = '{tool="enter",capability="work",position="0"}';
    const dependency = ["calls_total", "errors_total", "providers"].map((name) => `mesh_dependency_${name}${labels}`);
    expect(await read(front, ...dependency)).toEqual([3, 1, 2]);
    expect(await metric(front.url, `mesh_dependency_failovers_total${labels}`)).toBeGreaterThan(0);
    expect(await metric(front.url, 'mesh_breaker_state{provider="dead"}')).toBeGreaterThan(0);
    expect(await metric(front.url, `mesh_breaker_state{provider="${back.id}"}`)).toBe(0);
  });

  it("of the registry counts agents, dependencies and requests", async () => {
    const mesh = await testMesh();
    const dependencies = [{ capability: "b" }, { capability: "nobody" }, { capability: "nothing" }];
    await mesh.register("a", [{ function_name: "a", capability: "a", dependencies }]);
    await mesh.register("b", [{ function_name: "b", capability: "b" }]);
    await mesh.register("c");
    await http(`${mesh.url}/agents/c`, { method: "DELETE" });
    await http(`${mesh.url}/made-up`);

    const expected = {
      'agents{status="healthy"}': 2,
      'agents{status="unhealthy"}': 1,
      'dependencies{status="resolved"}': 1,
      'dependencies{status="unresolved"}': 2,
      'requests_total{route="heartbeat",code="200"}': 3,
      'requests_total{route="other",code="404"}': 1,
      'request_duration_seconds_bucket{route="agents",le="+Inf"}': 1,
    };
    for (const [series, value] of Object.entries(expected)) {
      expect(await metric(mesh.url, `mesh_registry_${series}`), series).toBe(value);
    }
  });
});
