import { once } from "node:events";
import { createServer } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { readEntry, writeEntry } from "../../src/protocol/span-entries.js";
import { readTracesConfig } from "../../src/registry/traces/config.js";
import { conventionalAttributes } from "../../src/registry/traces/exporters/conventions.js";
import { GrpcTransport } from "../../src/registry/traces/exporters/otlp-grpc.js";
import { httpTransport } from "../../src/registry/traces/exporters/otlp-http.js";
import { otlpPayload } from "../../src/registry/traces/exporters/otlp-payload.js";
import { decodeRejected, encodeRequest } from "../../src/registry/traces/exporters/otlp-protobuf.js";
import { checkRow } from "../../src/registry/traces/span.js";
import { parsePairs } from "../../src/system/otel-env.js";
import { createAuthority } from "../../src/tls/authority.js";
import { httpServer, logged } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { asFiles, leaf } from "../support/tls.js";
import { batch, report, row } from "../support/traces.js";

const ENDPOINT = { OTEL_EXPORTER_OTLP_ENDPOINT: "http://c:4318/base/" };
const span = (name, options) =>
  checkRow(row("t", "s", { name, ...options }), { id: "a-1", name: "a", runtime: "typescript" });
const REQUEST = otlpPayload([span("ask", { parent: "p", error: "no", attributes: { n: -5, share: 0.5, on: true } })]);
/** An ExportTraceServiceResponse that rejects 3 spans. */
const REJECTS_THREE = Buffer.from([0x0a, 2, 0x08, 3]);
const flatten = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

describe("OpenTelemetry's variables", () => {
  it.each([
    [ENDPOINT, { enabled: true, sampleRate: 1, exporter: "otlp", otlp: { url: "http://c:4318/base/v1/traces" } }],
    [{ ...ENDPOINT, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: "https://d/in?a=1" }, { otlp: { url: "https://d/in?a=1" } }],
    [{ ...ENDPOINT, REDIS_URL: "redis://mine" }, { redisUrl: undefined }],
    [
      { ...ENDPOINT, OTEL_EXPORTER_OTLP_HEADERS: "A=Basic%20eA%3D, b=1=" },
      { otlp: { headers: { a: "Basic eA=", b: "1=" } } },
    ],
    [{ ...ENDPOINT, TELEMETRY_HEADERS: "a=%41" }, { otlp: { headers: { a: "%41" } } }],
    [
      { ...ENDPOINT, OTEL_EXPORTER_OTLP_TIMEOUT: "1", OTEL_EXPORTER_OTLP_TRACES_TIMEOUT: "250" },
      { otlp: { timeoutMs: 250 } },
    ],
    [
      { OTEL_EXPORTER_OTLP_ENDPOINT: "c:4317", OTEL_EXPORTER_OTLP_INSECURE: "true" },
      { otlp: { protocol: "grpc", url: "http://c:4317/v1/traces" } },
    ],
    [
      { OTEL_TRACES_EXPORTER: "otlp,console" },
      { exporter: "console", otlp: { url: "http://localhost:4318/v1/traces" } },
    ],
    [
      { OTEL_TRACES_SAMPLER: "parentbased_traceidratio", OTEL_TRACES_SAMPLER_ARG: "0.25" },
      { sampleRate: 0.25, parentBased: true },
    ],
    [{ OTEL_TRACES_SAMPLER: "always_on" }, { sampleRate: 1, parentBased: false, exporter: "none" }],
    [
      { OTEL_SERVICE_NAME: "s", OTEL_RESOURCE_ATTRIBUTES: "service.name=r,a=b%2Cc" },
      { resource: { "service.name": "s", a: "b,c" } },
    ],
  ])("%j apply", (env, expected) => expect(readTracesConfig(env)).toMatchObject({ ...expected, warnings: [] }));

  it.each([
    [
      { ...ENDPOINT, OTEL_SDK_DISABLED: "TRUE" },
      { enabled: false, otlp: undefined },
      "ENDPOINT: OTEL_SDK_DISABLED is true",
    ],
    [
      { ...ENDPOINT, OTEL_TRACES_EXPORTER: "none" },
      { enabled: false, otlp: undefined },
      "ENDPOINT: the otlp exporter is not chosen",
    ],
    [
      { ...ENDPOINT, MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "false" },
      { enabled: false, otlp: undefined },
      "ENABLED is false",
    ],
    [{ ...ENDPOINT, TRACE_EXPORTER_TYPE: "json" }, { exporter: "json", otlp: undefined }, "not chosen"],
    [
      { ...ENDPOINT, OTEL_TRACES_SAMPLER: "always_off", MCP_MESH_TRACE_SAMPLE_RATE: "0.5" },
      { sampleRate: 0.5 },
      "SAMPLE_RATE is set",
    ],
    [{ ...ENDPOINT, OTEL_TRACES_SAMPLER: "xray" }, { sampleRate: 1 }, "OTEL_TRACES_SAMPLER: it must be one of"],
    [{ ...ENDPOINT, OTEL_EXPORTER_OTLP_HEADERS: "secret" }, { exporter: "otlp" }, "HEADERS: it must be a list"],
    [
      { ...ENDPOINT, OTEL_EXPORTER_OTLP_COMPRESSION: "zstd" },
      { otlp: { gzip: false } },
      "COMPRESSION: it must be one of",
    ],
    [{ OTEL_EXPORTER_OTLP_ENDPOINT: "http://me:secret@c" }, { exporter: "none" }, "without credentials"],
    [{ OTEL_EXPORTER_OTLP_HEADERS: "a=secret" }, { otlp: undefined }, "no endpoint is set"],
    [
      { OTEL_PROPAGATORS: "b3,baggage" },
      { propagators: { tracecontext: false, baggage: true } },
      "part of OTEL_PROPAGATORS",
    ],
    [{ OTEL_RESOURCE_ATTRIBUTES: "a=%" }, { resource: undefined }, "OTEL_RESOURCE_ATTRIBUTES: it must be"],
  ])("%j give way, with a warning", (env, expected, warning) => {
    const config = readTracesConfig(env);
    expect(config).toMatchObject({ ...expected, warnings: [expect.stringContaining(warning)] });
    expect(config.warnings[0]).not.toMatch(/secret\b(?!,x-team)/);
  });

  it("never send one collector's key to another", () => {
    const { otlp, warnings } = readTracesConfig({
      ...ENDPOINT,
      OTEL_EXPORTER_OTLP_HEADERS: "key=1",
      TELEMETRY_ENDPOINT: "own:1",
    });
    expect([otlp.url, otlp.headers]).toEqual(["http://own:1/v1/traces", {}]);
    expect(warnings).toEqual([
      "Ignoring OTEL_EXPORTER_OTLP_ENDPOINT, OTEL_EXPORTER_OTLP_HEADERS: TELEMETRY_ENDPOINT is set.",
    ]);
  });

  it("hold pairs of any text", () => {
    const pairs = fc.array(fc.tuple(fc.string({ minLength: 1, unit: "grapheme" }), fc.string({ unit: "grapheme" })));
    const written = (given) => given.map((pair) => pair.map(encodeURIComponent).join("=")).join(" , ");
    fc.assert(fc.property(pairs, (given) => void expect(parsePairs(written(given))).toEqual(given)));
  });

  it("name an agent's resource, over gzip and TLS with a client certificate", async () => {
    const authority = createAuthority();
    const ca = String(authority.certificate);
    const bodies = [];
    const collector = createHttpsServer(
      { ...leaf(authority, "collector"), ca, requestCert: true },
      async (request, response) => {
        bodies.push(JSON.parse(gunzipSync(Buffer.concat(await request.toArray()))));
        response.end("{}");
      },
    );
    const files = asFiles(leaf(authority, "registry"), ca);
    const OTEL_EXPORTER_OTLP_ENDPOINT = `https://${await listening(collector)}`;
    const mesh = await testMesh({
      OTEL_EXPORTER_OTLP_ENDPOINT,
      OTEL_EXPORTER_OTLP_COMPRESSION: "gzip",
      OTEL_EXPORTER_OTLP_CERTIFICATE: files.MCP_MESH_TLS_CA,
      OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: files.MCP_MESH_TLS_CERT,
      OTEL_EXPORTER_OTLP_CLIENT_KEY: files.MCP_MESH_TLS_KEY,
      OTEL_RESOURCE_ATTRIBUTES: "service.name=registry,region=north",
    });
    vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", OTEL_EXPORTER_OTLP_ENDPOINT);
    vi.stubEnv("OTEL_SERVICE_NAME", "checkout");
    await call(await mesh.agent("shop", { name: "pay", execute: () => 1 }), "pay");
    await report(mesh.url, "older", row("t", "s"));

    const resources = () =>
      bodies.flatMap((body) => body.resourceSpans).map(({ resource }) => flatten(resource.attributes));
    await expect
      .poll(() =>
        resources()
          .map((each) => [each["service.name"], each["mesh.agent.name"], each.region])
          .sort(),
      )
      .toEqual([
        ["checkout", "shop", undefined],
        ["older", "older", "north"],
      ]);
    expect(logged()).not.toContain("WARN");
  });

  it("on an agent alone get a warning that the registry needs them", async () => {
    const mesh = await testMesh();
    vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:9");
    await call(await mesh.agent("shop", { name: "pay", execute: () => 1 }), "pay");
    await expect.poll(logged).toContain("The registry does not say that it sends spans to a collector.");
  });

  it("have their resource carried through Redis", () => {
    const entry = writeEntry({ ...batch("a", []), resource: { team: "x" } }, row("t", "s"));
    expect(readEntry(entry).agent.resource).toEqual({ team: "x" });
  });
});

describe("OTLP", () => {
  const configFor = (url, more) => readTracesConfig({ OTEL_EXPORTER_OTLP_ENDPOINT: url, ...more }).otlp;

  it("in protobuf has exact times and negative numbers, and any answer can be read", () => {
    const nanoseconds = Buffer.alloc(8);
    nanoseconds.writeBigUInt64LE(1_767_225_600_010_000_000n);
    // Each after its tag: field 8 of 64 bits, and field 3 as a varint of ten bytes.
    expect(encodeRequest(REQUEST).toString("hex")).toContain(`41${nanoseconds.toString("hex")}`);
    expect(encodeRequest(REQUEST).toString("hex")).toContain("18fbffffffffffffffff01");
    expect(decodeRejected(REJECTS_THREE)).toBe(3);
    fc.assert(fc.property(fc.uint8Array(), (bytes) => decodeRejected(Buffer.from(bytes)) >= 0));
  });

  it("over HTTP reads Retry-After as a date, a protobuf answer, and gives up at its timeout", async () => {
    const answers = [
      (response) => response.writeHead(503, { "retry-after": new Date(Date.now() + 600_000).toUTCString() }).end(),
      (response) => response.end(REJECTS_THREE),
    ];
    const collector = await httpServer((_, response) => answers.shift()?.(response));
    const transport = httpTransport(configFor(collector.url, { OTEL_EXPORTER_OTLP_PROTOCOL: "http/protobuf" }), {});
    const hasty = httpTransport(configFor(collector.url, { OTEL_EXPORTER_OTLP_TIMEOUT: "20" }), {});
    onTestFinished(() => [transport, hasty].map((each) => each.close()));
    expect(await transport.send(REQUEST)).toMatchObject({ retryable: true, retryAfterMs: expect.closeTo(600_000, -5) });
    expect(await transport.send(REQUEST)).toEqual({ rejectedSpans: 3 });
    await expect(hasty.send(REQUEST)).rejects.toThrow("no answer in 20ms");
  });

  it("over gRPC sends one framed message, and tells what may be tried again", async () => {
    const statuses = ["0", "14", "16"];
    const seen = [];
    const server = createServer(async (request, response) => {
      seen.push([request.url, request.headers.key, Buffer.concat(await request.toArray()).subarray(5)]);
      response.addTrailers({ "grpc-status": statuses.shift() });
      response.end(Buffer.concat([Buffer.from([0, 0, 0, 0, 4]), REJECTS_THREE]));
    });
    const transport = new GrpcTransport(
      configFor(`http://${await listening(server)}`, { OTEL_EXPORTER_OTLP_HEADERS: "key=1" }),
      {},
    );
    onTestFinished(() => transport.close());
    expect(await transport.send(REQUEST)).toEqual({ rejectedSpans: 3 });
    expect(await transport.send(REQUEST)).toMatchObject({ retryable: true });
    expect(await transport.send(REQUEST)).toEqual({ problem: "answered gRPC status 16", retryable: false });
    expect(seen[0]).toEqual([
      "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
      "1",
      encodeRequest(REQUEST),
    ]);
  });
});

const TOOL_CALL = { "mcp.method.name": "tools/call", "gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": "x" };

it.each([
  [
    "x",
    { attributes: { capability: "c" }, error: "no" },
    { ...TOOL_CALL, "mesh.capability": "c", "error.type": "tool_error" },
  ],
  ["x", { kind: "attempt" }, TOOL_CALL],
  [
    "x",
    { attributes: { refused: "OVERLOADED" }, error: "no" },
    { ...TOOL_CALL, "mesh.refused": "OVERLOADED", "error.type": "OVERLOADED" },
  ],
  ["resources/read", { kind: "attempt" }, { "mcp.method.name": "resources/read" }],
  [
    "x",
    { attributes: { offering: "prompt" } },
    { "mesh.offering": "prompt", "mcp.method.name": "prompts/get", "gen_ai.prompt.name": "x" },
  ],
  [
    "GET:/a/:b",
    { attributes: { http_status: 502 }, error: "no" },
    { "http.request.method": "GET", "http.route": "/a/:b", "http.response.status_code": 502, "error.type": "502" },
  ],
  ["llm_tool x", { kind: "step" }, { "gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": "x" }],
  [
    "llm_turn",
    { kind: "step", attributes: { llm_model: "gemini/flash", llm_provider: "gemini", llm_output_tokens: 4 } },
    {
      "gen_ai.operation.name": "chat",
      "gen_ai.provider.name": "gcp.gemini",
      "gen_ai.request.model": "flash",
      "gen_ai.usage.output_tokens": 4,
      "mesh.llm_model": "gemini/flash",
      "mesh.llm_provider": "gemini",
    },
  ],
])("the span %s %j has the conventions' names", (name, options, expected) => {
  expect(conventionalAttributes(span(name, options))).toEqual(expected);
});
