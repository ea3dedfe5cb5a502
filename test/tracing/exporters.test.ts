import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { readTracesConfig } from "../../src/registry/traces/config.js";
import { VERSION } from "../../src/version.js";
import { gate, httpServer, logged, tempFolder } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { metric, query, report, row } from "../support/traces.js";

const QUICK = { TRACE_TIMEOUT: "20ms" };
const [ID, SPAN] = ["4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"];
const outputs = async (url) => (await query(url, "status")).exporter.outputs;

it("console draws each trace in the log, or writes it as JSON", async () => {
  const mesh = await testMesh({ ...QUICK, TRACE_EXPORTER_TYPE: "console" });
  await report(mesh.url, "shop", row("t", "quote"), row("t", "rate", { parent: "quote", at: 1, ms: 2, error: "a\nb" }));
  await expect
    .poll(logged)
    .toContain("Trace t failed in 10ms: 2 spans across 1 agent\n  quote (shop, 10ms)\n  └─ rate (shop, 2ms) a b\n");

  const plain = await testMesh({ ...QUICK, TRACE_EXPORTER_TYPE: "console", TRACE_PRETTY_OUTPUT: "false" });
  await report(plain.url, "shop", row("plain", "s"));
  await expect.poll(logged).toContain('{"trace_id":"plain"');
});

it("json writes a private file for each trace, rewrites it for a late span, and outlives a failure", async () => {
  const folder = join(tempFolder(), "out");
  const { url } = await testMesh({ ...QUICK, TRACE_EXPORTER_TYPE: "json", TRACE_JSON_OUTPUT_DIR: folder });
  rmSync(folder, { recursive: true });
  writeFileSync(folder, "in the way");
  await report(url, "shop", row("lost", "a"));
  await expect.poll(() => outputs(url)).toMatchObject([{ exported: 0, dropped: 1 }]);
  expect(logged()).toContain("The json exporter drops traces: Cannot write");
  rmSync(folder);

  const file = join(folder, "trace-t.json");
  for (const [n, id] of ["a", "late"].entries()) {
    await report(url, "shop", row("t", id));
    await expect.poll(() => JSON.parse(readFileSync(file, "utf8")).span_count).toBe(n + 1);
  }
  expect(JSON.parse(readFileSync(file, "utf8"))).toEqual(await query(url, "t"));
  expect([readdirSync(folder), statSync(file).mode & 0o777]).toEqual([["trace-t.json"], 0o600]);
});

it("multi uses every exporter, and a registry that stops exports what it holds", async () => {
  const bodies = [];
  const collector = await httpServer((_, response, body) => response.end(void bodies.push(body)));
  const mesh = await testMesh({ TRACE_EXPORTER_TYPE: "multi", TELEMETRY_ENDPOINT: collector.url });
  await report(mesh.url, "shop", row(ID, "s"));
  await mesh.stopRegistry();
  expect(logged()).toContain(`Trace ${ID} succeeded`);
  expect(logged()).toContain('Trace statistics: {"total_traces":1,');
  expect(existsSync(join(mesh.env.MCP_MESH_HOME, `traces/trace-${ID}.json`))).toBe(true);
  expect(bodies).toEqual([expect.stringContaining(ID)]);
});

describe("OTLP", () => {
  const to = (collector, more) => testMesh({ TRACE_EXPORTER_TYPE: "otlp", TELEMETRY_ENDPOINT: collector.url, ...more });

  it("posts each span once, in the protocol's JSON encoding", async () => {
    const requests = [];
    const collector = await httpServer(({ url, headers }, response, body) => {
      requests.push({ url, headers, body: JSON.parse(body) });
      response.end("{}");
    });
    const mesh = await to(collector, { TELEMETRY_HEADERS: "Authorization=Basic a2V5=, x-team=mesh" });
    const attributes = { llm_input_tokens: 9, share: 0.5, cached: true };
    const step = row(ID, SPAN, { parent: "odd", kind: "step", name: "turn", ms: 1.5, error: "no", attributes });
    await report(mesh.url, "shop", step, step, row(ID, "odd"));
    await mesh.stopRegistry();

    const headers = { "content-type": "application/json", authorization: "Basic a2V5=", "x-team": "mesh" };
    expect(requests).toMatchObject([{ url: "/v1/traces", headers }]);
    const [{ resource, scopeSpans }] = requests[0].body.resourceSpans;
    const [{ scope, spans }] = scopeSpans;
    expect(resource.attributes).toContainEqual({ key: "service.name", value: { stringValue: "shop" } });
    expect(scope).toEqual({ name: "meshctl", version: VERSION });
    expect(spans).toEqual([
      {
        traceId: ID,
        spanId: SPAN,
        parentSpanId: spans[1].spanId,
        name: "turn",
        kind: 1,
        startTimeUnixNano: "1767225600000000000",
        endTimeUnixNano: "1767225600001500000",
        attributes: [
          { key: "gen_ai.usage.input_tokens", value: { intValue: "9" } },
          { key: "mesh.share", value: { doubleValue: 0.5 } },
          { key: "mesh.cached", value: { boolValue: true } },
          { key: "error.type", value: { stringValue: "_OTHER" } },
        ],
        status: { code: 2, message: "no" },
      },
      expect.objectContaining({ spanId: expect.stringMatching(/^[\da-f]{16}$/), kind: 2, status: {} }),
    ]);
  });

  it("tries again only when the protocol allows it, and counts what was rejected", async () => {
    const statuses = [503, 200, 400];
    const collector = await httpServer((_, response) => {
      response.writeHead(statuses.shift() ?? 200, { "retry-after": "0.01" });
      response.end('{"partialSuccess":{"rejectedSpans":"1"}}');
    });
    const { url } = await to(collector);
    await report(url, "shop", ...Array.from({ length: 600 }, (_, n) => row("t", `s${n}`)));
    await expect.poll(() => outputs(url)).toMatchObject([{ exported: 511, dropped: 89 }]);
    expect(logged()).toContain("answered HTTP 400");
  });

  it("drops what a frozen collector leaves no room for, and goes on taking spans", async () => {
    const thaw = gate();
    const { url } = await to(await httpServer((_, response) => thaw.then(() => response.end())));
    const [error, name] = ["e".repeat(500), "n".repeat(256)];
    for (let trace = 0; trace < 9; trace++) {
      await report(url, "a", ...Array.from({ length: 2000 }, (_, n) => row(`t${trace}`, `s${n}`, { error, name })));
    }
    expect(await metric(url, 'mesh_registry_exports_total{exporter="otlp",outcome="dropped"}')).toBeGreaterThan(0);
    expect(await metric(url, 'mesh_registry_spans_total{outcome="accepted"}')).toBe(18_000);
    thaw.open();
  });

  it("has no address unless one is given, and takes port 4317 for gRPC", () => {
    const enabled = { MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true" };
    const otlp = (TELEMETRY_ENDPOINT, more) => readTracesConfig({ ...enabled, TELEMETRY_ENDPOINT, ...more }).otlp;
    expect(readTracesConfig(enabled)).toMatchObject({ exporter: "none", otlp: undefined, redisUrl: undefined });
    expect(readTracesConfig({ TELEMETRY_ENDPOINT: "tempo:4317" }).otlp).toBeUndefined();
    expect(otlp("", { TRACE_EXPORTER_TYPE: "multi" })).toBeUndefined();
    expect(otlp("tempo:4318").url).toBe("http://tempo:4318/v1/traces");
    expect(otlp("https://tempo/otlp/v1/traces").url).toBe("https://tempo:443/otlp/v1/traces");
    expect(() => otlp("", { TRACE_EXPORTER_TYPE: "otlp" })).toThrow("needs TELEMETRY_ENDPOINT");
    expect(otlp("tempo:4317").protocol).toBe("grpc");
    expect(() => otlp("tempo:1", { TELEMETRY_PROTOCOL: "udp" })).toThrow("over udp");
    expect(() => otlp("tempo:1", { TELEMETRY_HEADERS: "secret" })).toThrow(
      "TELEMETRY_HEADERS is not a list of headers.",
    );
  });
});
