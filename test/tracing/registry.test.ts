import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { readEntry, writeEntry } from "../../src/protocol/span-entries.js";
import { readTracesConfig } from "../../src/registry/traces/config.js";
import { checkRow } from "../../src/registry/traces/span.js";
import { TraceTotals } from "../../src/registry/traces/stats.js";
import { Tracing } from "../../src/registry/traces/tracing.js";
import { createLogger } from "../../src/system/log.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { http, tempFolder, writeFiles } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { batch, query, report, row, START } from "../support/traces.js";

const AGENT = { id: "a-1", name: "a", runtime: "typescript", address: undefined };

/** The registry's tracing without a server, on a clock that the test moves. */
function correlator(env = {}) {
  const tracing = new Tracing(readTracesConfig(env), createLogger("info"));
  const exported = [];
  tracing.exporters.push({ onTrace: (trace) => exported.push(trace.toJSON()) });
  let now = 0;
  vi.spyOn(performance, "now").mockImplementation(() => now);
  return {
    store: tracing.store,
    exported,
    add: (...rows) => tracing.ingest(AGENT, rows),
    event(fields) {
      const { agent, row, half } = readEntry(Object.entries(fields).flat().map(String));
      expect(tracing.ingest(agent, [row], half)).toEqual([]);
    },
    wait(seconds) {
      now += seconds * 1000;
      tracing.store.sweep(now);
    },
    trace: (id) => tracing.store.traces.get(id)?.toJSON(),
  };
}

describe("correlation", () => {
  it("gives the same trace whatever the order of its spans, and however often they come", () => {
    const rows = [0, 1, 2, 3].map((n) => row("t", `s${n}`, { parent: n ? `s${n - 1}` : null, at: n, ms: 10 - 2 * n }));
    const straight = correlator();
    straight.add(...rows);
    const deliveries = fc.shuffledSubarray([...rows, ...rows], { minLength: 7 });
    fc.assert(
      fc.property(deliveries, (shuffled) => {
        const { add, trace } = correlator();
        add(...shuffled);
        expect(trace("t")).toEqual(straight.trace("t"));
      }),
    );
  });

  it("completes a trace after five quiet seconds, and again after a late span", () => {
    const { add, wait, exported, trace } = correlator();
    add(row("t", "root"));
    wait(4);
    add(row("t", "root"));
    expect([exported, trace("t").complete]).toEqual([[], false]);
    wait(1);
    add(row("t", "late", { parent: "root", error: "no" }));
    wait(5);
    wait(5);
    expect(exported).toMatchObject([
      { span_count: 1, success: true, complete: true },
      { span_count: 2, success: false },
    ]);
  });

  it("waits up to TRACE_TIMEOUT for a parent that is still running", () => {
    const { add, wait, exported } = correlator({ TRACE_TIMEOUT: "1m" });
    add(row("slow", "child", { parent: "root" }), row("lost", "child", { parent: "root" }));
    wait(30);
    add(row("slow", "root"));
    wait(5);
    expect(exported).toMatchObject([{ trace_id: "slow", span_count: 2 }]);
    wait(25);
    expect(exported.at(-1)).toMatchObject({ trace_id: "lost", span_count: 1 });
  });

  it("holds only a call's last attempt against its trace", () => {
    const { add, trace } = correlator();
    const first = { kind: "attempt", parent: "root", error: "refused" };
    add(row("t", "root"), row("t", "first", first), row("t", "tool", { parent: "first", error: "no dependency" }));
    expect(trace("t").success).toBe(false);
    add(row("t", "second", { ...first, error: null, attributes: { retry_of: "first" } }));
    expect(trace("t").success).toBe(true);
    add(row("t", "below", { parent: "second", error: "no" }));
    expect(trace("t").success).toBe(false);
  });

  it("joins start and end events in either order, and fails a span that never ends", () => {
    const { event, wait, trace } = correlator();
    const send = (span_id, event_type, seconds, more = {}) =>
      event({ trace_id: "t", span_id, operation: "tool:x", event_type, timestamp: START / 1000 + seconds, ...more });
    send("a", "span_start", 0, { capability: "x" });
    send("a", "span_end", 0.5, { success: true });
    send("b", "error", 2, { duration_ms: 1000, error_message: "no" });
    send("b", "span_start", 1, { parent_span: "a" });
    send("c", "span_start", 3);
    wait(10);
    expect(trace("t").complete).toBe(false);
    wait(290);
    expect(trace("t").spans).toMatchObject([
      { span_id: "a", duration_ms: 500, success: true, attributes: { capability: "x" } },
      { span_id: "b", duration_ms: 1000, error_message: "no", parent_span: "a" },
      { span_id: "c", error_message: "The span never ended." },
    ]);
  });
});

describe("bounds", () => {
  it("drops the oldest traces, by number and by size, and exports them first", () => {
    const byNumber = correlator({ MCP_MESH_TRACE_MAX_TRACES: "10" });
    const bySize = correlator({ MCP_MESH_TRACE_MAX_BYTES: "20000" });
    for (const { add, store, exported } of [byNumber, bySize]) {
      for (let n = 0; n < 100; n++) {
        add(row(`t${n}`, "s", { error: "x".repeat(500) }));
      }
      expect([...exported.map(({ trace_id }) => trace_id), ...store.traces.keys()]).toEqual(
        Array.from({ length: 100 }, (_, n) => `t${n}`),
      );
    }
    expect(byNumber.store.traces.size).toBeLessThanOrEqual(10);
    expect(bySize.store.traces.size).toBeLessThan(20_000 / 500);
    expect(bySize.store.traces.size).toBeGreaterThan(5);
  });

  it("forgets a trace at its age, even one that keeps growing", () => {
    const { add, wait, store } = correlator({ MCP_MESH_TRACE_RETENTION: "1h" });
    add(row("t", "a"));
    wait(3599);
    add(row("t", "b"));
    expect(store.spanCount).toBe(2);
    wait(1);
    expect([store.traces.size, store.spanCount, store.bytes]).toEqual([0, 0, 0]);
  });

  it("counts at most 10,000 names of agents and of operations in its statistics", () => {
    const tally = new TraceTotals();
    const add = (name) => tally.add({ durationMs: 1, spans: new Map([[1, { agent: { name }, operation: name }]]) });
    for (let n = 0; n < 10_000; n++) {
      add(`early-${n}`);
    }
    for (const name of ["late", "late", "late", "early-7"]) {
      add(name);
    }
    const { agents_involved, top_operations, total_traces } = tally.toJSON();
    expect([agents_involved.length, total_traces]).toEqual([10_000, 10_004]);
    expect(top_operations[0]).toEqual({ operation: "early-7", count: 2 });
  });

  it("caps a trace's spans, and still takes its root", () => {
    const { add, trace } = correlator();
    add(...Array.from({ length: 2005 }, (_, n) => row("t", `s${n}`, { parent: "root" })), row("t", "root", { at: -1 }));
    expect(trace("t")).toMatchObject({ span_count: 2001, dropped_spans: 5 });
    expect(trace("t").spans[0].span_id).toBe("root");
  });
});

describe("ingest", () => {
  it("turns down a bad batch whole, and a bad span alone", async () => {
    const { url } = await testMesh();
    const post = async (body) => (await http(`${url}/trace/spans`, { body })).status;
    for (const body of ["{", [], { spans: [] }, batch("a", {}), batch("a", Array(2001).fill(0))]) {
      expect(await post(body)).toBe(400);
    }
    expect(await post(" ".repeat(8 * 1024 * 1024 + 1))).toBe(413);

    const tooMany = Object.fromEntries(Array.from({ length: 33 }, (_, n) => [n, n]));
    const changes = [{ kind: "x" }, { ms: -1 }, { at: 1e15 }, { error: 1 }, { name: null }, { parent: "" }];
    const bad = [...changes, { attributes: { a: {} } }, { attributes: tooMany }].map((each) => row("t", "s", each));
    const attributes = JSON.parse(`{"__proto__": 1, "long": "${"x".repeat(999)}", "nan": null}`);
    const good = row("t", "good", { error: "e".repeat(999), attributes });
    expect((await report(url, "a", row("../t", "s"), null, ...bad, good)).json).toEqual({
      accepted: 1,
      rejected: 10,
      problem: expect.stringContaining("an id must be"),
    });
    const [span, ...others] = (await query(url, "t")).spans;
    expect([span.error_message.length, others]).toEqual([500, []]);
    expect(Object.entries(span.attributes)).toEqual([
      ["__proto__", 1],
      ["long", "x".repeat(256)],
    ]);
  });

  it("can serve whatever it accepts", () => {
    const values = fc.oneof(fc.jsonValue(), fc.double());
    fc.assert(
      fc.property(fc.nat(8), values, (position, value) => {
        const { add, store } = correlator();
        const problems = add(row("t", "s").with(position, value));
        expect(JSON.parse(JSON.stringify([...store.traces.values()]))).toHaveLength(1 - problems.length);
      }),
    );
  });

  it("reads back the Redis entries that agents write, and only listed fields of others", () => {
    const words = fc.string({ minLength: 1 }).filter((text) => !["null", "None"].includes(text));
    const changes = fc.record({
      kind: fc.constantFrom("tool", "attempt", "step"),
      name: words,
      error: fc.option(words),
      attributes: fc.dictionary(fc.string(), fc.oneof(fc.string(), fc.integer(), fc.boolean())),
    });
    fc.assert(
      fc.property(changes, (change) => {
        const written = row("t", "s", change);
        expect(readEntry(writeEntry(batch("a", []), written))).toEqual({ agent: AGENT, row: written });
      }),
    );
    const fields = { trace_id: "t", span_id: "s", parent_span: "null", function_name: "f", start_time: "1.5" };
    const more = { end_time: "2", success: "False", error: "no", llm_input_tokens: "9", result: "private" };
    const { agent, row: read } = readEntry(Object.entries({ ...fields, ...more }).flat());
    expect(checkRow(read, agent)).toMatchObject({ parentId: null, start: 1500, durationMs: 500, error: "no" });
    expect(read.at(-1)).toEqual({ llm_input_tokens: 9 });
  });
});

describe("queries", () => {
  async function filled(env) {
    const { url } = await testMesh(env);
    await report(
      url,
      "shop",
      row("abc1", "root", { name: "Quote", ms: 300.25 }),
      row("abc2", "s", { at: 1000, name: "Quote" }),
    );
    await report(
      url,
      "fx",
      row("abc1", "rate", { parent: "root", at: 5 }),
      row("def", "s", { at: 2000, ms: 50, error: "no" }),
    );
    return url;
  }

  it("serves a trace by its id or a prefix of it", async () => {
    const url = await filled();
    const trace = await query(url, "abc1");
    expect(trace).toMatchObject({
      trace_id: "abc1",
      start_time: "2026-01-01T00:00:00.000000Z",
      end_time: "2026-01-01T00:00:00.300250Z",
      duration: "300ms",
      duration_ms: 300.25,
      success: true,
      span_count: 2,
      agent_count: 2,
      agents: ["shop", "fx"],
    });
    expect(trace.spans[1]).toEqual({
      span_id: "rate",
      parent_span: "root",
      agent_name: "fx",
      agent_id: "fx-1",
      ip_address: "127.0.0.1",
      runtime: "typescript",
      operation: "rate",
      kind: "tool",
      start_time: "2026-01-01T00:00:00.005000Z",
      end_time: "2026-01-01T00:00:00.015000Z",
      duration_ms: 10,
      success: true,
      error_message: null,
      attributes: {},
    });
    expect((await query(url, "d")).trace_id).toBe("def");
    expect(await http(`${url}/trace/abc`)).toMatchObject({ status: 409, json: { matches: ["abc1", "abc2"] } });
    expect((await http(`${url}/trace/bc`)).status).toBe(404);
  });

  it("lists and searches, newest first", async () => {
    const url = await filled();
    const expected = {
      list: "def abc2 abc1",
      "list?limit=1&offset=1": "abc2",
      "search?parent_span_id=root": "abc1",
      "search?agent_name=fx": "def abc1",
      "search?agent_name=f": "",
      "search?operation=quo&agent_name=": "abc2 abc1",
      "search?success=false": "def",
      "search?success=true&agent_name=fx-1": "abc1",
      "search?start_time=2026-01-01T01:00:01+01:00": "def abc2",
      "search?end_time=2026-01-01T00:00:01.5Z": "abc2 abc1",
      "search?min_duration_ms=50": "def abc1",
      "search?max_duration_ms=50": "def abc2",
    };
    for (const [path, ids] of Object.entries(expected)) {
      const { traces, count } = await query(url, path);
      expect([traces.map(({ trace_id }) => trace_id).join(" "), count], path).toEqual([ids, traces.length]);
    }
    for (const bad of ["limit=-1", "success=maybe", "start_time=today", "min_duration_ms=1s", "agent=fx"]) {
      const error = expect.stringContaining(bad.split("=")[0]);
      expect(await http(`${url}/trace/search?${bad}`)).toMatchObject({ status: 400, json: { error } });
    }
    await report(url, "a", ...Array.from({ length: 150 }, (_, n) => row(`t${n}`, "s")));
    expect(await query(url, "search?limit=999")).toMatchObject({ count: 100, total: 153 });
  });

  it("gives statistics and its status", async () => {
    const url = await filled();
    expect(await query(url, "stats")).toEqual({
      total_traces: 3,
      success_traces: 2,
      failed_traces: 1,
      success_rate: 66.67,
      avg_duration_ms: 120.08,
      avg_spans_per_trace: 1.33,
      agents_involved: ["fx", "shop"],
      top_operations: [
        { operation: "Quote", count: 2 },
        { operation: "rate", count: 1 },
        { operation: "s", count: 1 },
      ],
    });
    expect(await query(url, "status")).toMatchObject({
      enabled: false,
      consumer: { status: "disabled" },
      correlator: { stored_traces: 3, total_spans: 4 },
      exporter: { type: "none", exported_traces: 0 },
    });
    expect(await query(await filled({ TRACE_ENABLE_STATS: "false" }), "stats")).toMatchObject({ enabled: false });
  });
});

it("on TLS, an entity reports only for its own agents, and a partner reads only if it is listed", async () => {
  const [home, authority] = [tempFolder(), createAuthority()];
  const own = { MCP_MESH_HOME: home, MCP_MESH_TLS_PROVIDER: "local" };
  const holder = { commonName: "app", spiffeId: "spiffe://acme/agent/app", hosts: [], lifetimeMs: 600_000 };
  const { cert, key } = issueLeaf(authority, holder);
  writeFiles(home, { "tls/entities/acme.pem": String(authority.certificate), "acme.pem": cert, "acme.key": key });
  const mesh = await testMesh(own);
  const [ours, theirs] = [
    await connectRegistry(mesh.url, own),
    await connectRegistry(mesh.url, {
      MCP_MESH_TLS_CERT: join(home, "acme.pem"),
      MCP_MESH_TLS_KEY: join(home, "acme.key"),
      MCP_MESH_TLS_CA: join(home, "tls/ca.pem"),
    }),
  ];
  for (const client of [ours, theirs]) {
    onTestFinished(() => client.http.close());
  }
  await ours.register({ agent_id: "shop-1", name: "shop" });
  await theirs.register({ agent_id: "app-1", name: "app" });

  const post = async (client, id) => {
    const body = { ...batch("shop", [row("t", id)]), agent_id: id };
    return (await client.send("POST", "/trace/spans", { body })).status;
  };
  expect([await post(theirs, "shop-1"), await post(theirs, "shop-2"), await post(ours, "app-1")]).toEqual([
    403, 410, 403,
  ]);
  expect([await post(ours, "shop-1"), await post(theirs, "app-1")]).toEqual([202, 202]);
  expect((await ours.get("/trace/t")).agents).toEqual(["shop", "app"]);
  for (const path of ["t", "list", "search", "stats", "status"]) {
    expect((await theirs.send("GET", `/trace/${path}`)).status).toBe(403);
  }

  await mesh.stopRegistry();
  await mesh.startRegistry({ MCP_MESH_TRACE_READERS: "acme/app" });
  await expect.poll(() => theirs.get("/trace/list")).toMatchObject({ count: 0 });
});
