import { createServer } from "node:http";
import { connect } from "node:net";
import { describe, expect, test, vi } from "vitest";
import { z as z3 } from "zod3";
import { z } from "../../src/index.js";
import { endpointOf } from "../../src/runtime/llm/vendors/catalog.js";
import { httpServer, logged } from "../support/basics.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import {
  calls,
  callThenTell,
  collect,
  failure,
  mockVendor,
  resultsIn,
  startConsumer,
  startProvider,
  systemIn,
} from "../support/vendor.js";

// Loopback never goes through a proxy, and these tests dial nothing else. One port is passed off as an outside host.
const outside = vi.hoisted(() => ({ origin: "" }));
vi.mock("../../src/net/connections.js", async (original) => {
  const real = await original();
  const proxiesFor = (origin, env) => real.proxiesFor(origin === outside.origin ? "http://vendor.test" : origin, env);
  return { ...real, proxiesFor };
});

const bearer = ["authorization", "Bearer sk-test"];
const googleKey = ["x-goog-api-key", "sk-test"];
const openAiSchema = (body) => body.response_format.json_schema.schema;
const geminiSchema = (body) => body.generationConfig.responseSchema;
const VENDORS = [
  {
    model: "anthropic/claude-sonnet-4-5",
    path: "/v1/messages",
    key: ["x-api-key", "sk-test"],
    limits: { max_tokens: 50, stop_sequences: ["END"], temperature: 0 },
    schemaIn: (body) => body.output_config.format.schema,
  },
  {
    model: "openai/gpt-4o",
    path: "/v1/chat/completions",
    key: bearer,
    limits: { max_tokens: 50, stop: ["END"], temperature: 0 },
    schemaIn: openAiSchema,
  },
  {
    model: "gemini/gemini-2.5-flash",
    path: "/v1beta/models/gemini-2.5-flash:generateContent",
    key: googleKey,
    limits: { generationConfig: { maxOutputTokens: 50, stopSequences: ["END"], temperature: 0 } },
    schemaIn: geminiSchema,
  },
  {
    model: "vertex_ai/gemini-2.5-flash",
    path: "/v1/publishers/google/models/gemini-2.5-flash:generateContent",
    key: googleKey,
    limits: { generationConfig: { maxOutputTokens: 50 } },
    schemaIn: geminiSchema,
  },
  {
    model: "hosted_vllm/meta/llama-3",
    path: "/v1/chat/completions",
    key: bearer,
    limits: { model: "meta/llama-3", max_tokens: 50 },
    schemaIn: openAiSchema,
  },
];

describe.each(VENDORS)("$model", ({ model, path, key, limits, schemaIn }) => {
  test("runs a tool and answers, plainly and as a stream", async () => {
    const net = await testMesh();
    const vendor = await mockVendor(callThenTell(["add", { a: 2, b: 3 }]));
    await net.agent("math", { name: "add", execute: ({ a, b }) => ({ sum: a + b }) });
    await startProvider(net, "provider", vendor, { model, temperature: 1, maxOutputTokens: 99, stop: ["END"] });
    const { llm } = await startConsumer(net, { filter: ["add"], maxOutputTokens: 50, temperature: 0.5 });

    const { answer, meta } = await llm.withMeta("Add them", { temperature: 0 });
    expect(answer).toMatch(/^Got .*sum\\?":5/);
    expect(meta).toMatchObject({ model, inputTokens: 20, outputTokens: 6, totalTokens: 26, iterations: 2 });
    expect(meta.toolCalls).toEqual([{ name: "add", success: true }]);
    expect(vendor.sent[0]).toMatchObject({ path, headers: { [key[0]]: key[1] }, body: limits });

    const chunks = await collect(llm.stream("Add them"));
    expect(chunks.length).toBeGreaterThan(2);
    expect(chunks.join("")).toBe(answer);
    expect(llm.meta).toMatchObject({ model, totalTokens: 26 });
  });

  test("is asked for a typed answer in its own terms, with no references", async () => {
    const net = await testMesh();
    const vendor = await mockVendor(() => '{"from": {"city": "Oslo"}, "to": {"city": "Rome"}}');
    await startProvider(net, "provider", vendor, { model });
    const place = z.object({ city: z.string() }).meta({ id: `Place ${model.replaceAll("/", " ")}` });
    const { llm } = await startConsumer(net, { returns: z.object({ from: place, to: place }) });

    expect(await llm("Plan")).toEqual({ from: { city: "Oslo" }, to: { city: "Rome" } });
    expect(schemaIn(vendor.sent[0].body)).toMatchObject({ properties: { to: { properties: { city: {} } } } });
    expect(JSON.stringify(vendor.sent[0].body)).not.toMatch(/\$ref|\$defs/);
  });
});

test("Gemini gets the schema in its prompt when it also has tools", async () => {
  const net = await testMesh();
  const vendor = await mockVendor(() => '```json\n{"n": 1}\n```');
  await net.agent("math", { name: "add", execute: () => 1 });
  await startProvider(net, "provider", vendor, { model: "gemini/gemini-2.5-flash" });
  const { llm } = await startConsumer(net, { filter: ["add"], returns: z.object({ n: z.number() }) });
  expect(await llm("Count")).toEqual({ n: 1 });
  expect(vendor.sent[0].body.generationConfig).not.toHaveProperty("responseMimeType");
  expect(systemIn(vendor.asked[0])).toContain('"required":["n"]');
});

test("an answer is held to the keywords that the vendor was not sent", async () => {
  const net = await testMesh();
  const answers = ['{"code": "x"}', '{"code": "xy"}'];
  const vendor = await mockVendor(() => answers.shift());
  await startProvider(net, "provider", vendor, { model: "gemini/gemini-2.5-flash" });
  const { llm } = await startConsumer(net, { returns: z.object({ code: z.string().min(2) }) });
  expect(await llm("Code?")).toEqual({ code: "xy" });
  expect(JSON.stringify(vendor.sent[0].body.generationConfig)).toContain('"description":"(minLength: 2)"');
});

test("Gemini gets its thought signature back", async () => {
  const net = await testMesh();
  const bodies = [];
  const vendor = await httpServer((_request, response, body) => {
    const first = { functionCall: { name: "add", args: {} }, thoughtSignature: "c2ln" };
    const parts = [bodies.push(JSON.parse(body)) === 1 ? first : { text: "Done" }];
    response.end(JSON.stringify({ candidates: [{ content: { role: "model", parts }, finishReason: "STOP" }] }));
  });
  await net.agent("math", { name: "add", execute: () => 1 });
  await startProvider(net, "provider", vendor, { model: "gemini/gemini-3-pro" });
  expect(await (await startConsumer(net, { filter: ["add"] })).llm("Go")).toBe("Done");
  expect(bodies[1].contents[1].parts[0].thoughtSignature).toBe("c2ln");
});

test("a tool with an illegal name is offered under a legal one, and called under its own", async () => {
  const net = await testMesh();
  const vendor = await mockVendor((request) =>
    resultsIn(request).length > 0
      ? resultsIn(request).sort().join()
      : calls(...request.tools.map((tool) => [tool.function.name])),
  );
  const names = ["a.b", "a:b", "x".repeat(100)];
  await net.agent("odd", ...names.map((name) => ({ name, tags: ["odd"], execute: () => name })));
  await startProvider(net, "provider", vendor);
  expect(await (await startConsumer(net, { filter: [{ tags: ["odd"] }] })).llm("Go")).toBe(names.join());
  for (const { body } of vendor.sent) {
    expect(JSON.stringify(body)).not.toMatch(/"name":"(a[.:]b|x{65})/);
  }
});

test("a consumer may choose another model of the vendor, and is warned of any other", async () => {
  const net = await testMesh();
  const vendor = await mockVendor();
  await startProvider(net, "provider", vendor);
  const { llm } = await startConsumer(net, { model: "openai/gpt-4o-mini" });
  await llm("Hi");
  for (const model of ["anthropic/claude-haiku-4-5", "claude-haiku-4-5", "gpt-4.1"]) {
    await llm("Hi", { model });
  }
  expect(vendor.asked.map(({ model }) => model)).toEqual(["gpt-4o-mini", "gpt-4o", "gpt-4o", "gpt-4.1"]);
  expect(logged()).toContain('"anthropic/claude-haiku-4-5" is not one of openai');
  await expect(llm("Hi", { model: "openai/../files" })).rejects.toMatchObject({ reason: "bad_request" });
});

test("a vendor's name and a model make a direct call, with no provider in the mesh", async () => {
  const net = await testMesh();
  const vendor = await mockVendor(callThenTell(["now"]));
  await net.agent("clock", { name: "now", execute: () => "noon" });
  vi.stubEnv("ANTHROPIC_API_KEY", "sk-env");
  const options = { provider: "claude", model: "claude-sonnet-4-5", baseUrl: vendor.url, filter: ["now"] };
  const { llm } = await startConsumer(net, options);
  expect(await llm("When?")).toBe("Got noon");
  expect(llm.meta).toMatchObject({ model: "anthropic/claude-sonnet-4-5", provider: "anthropic" });
  expect(vendor.sent[0].headers["x-api-key"]).toBe("sk-env");
});

test("a missing key or address stops the start", async () => {
  const net = await testMesh();
  const vendor = await mockVendor();
  vi.stubEnv("OPENAI_API_KEY", "");
  await expect(startProvider(net, "a", vendor, { apiKey: undefined })).rejects.toThrow("OPENAI_API_KEY is not set");
  const unknown = { model: "antropic/claude", baseUrl: undefined };
  await expect(startProvider(net, "b", vendor, unknown)).rejects.toThrow('no address for the vendor "antropic"');
  expect(await net.listed()).toEqual([]);
});

test("the vendor sees no header of the mesh, and nobody sees the key", async () => {
  vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "authorization,x-tenant");
  const net = await testMesh();
  const vendor = await mockVendor(() => failure(401, undefined, "Incorrect key: sk-test"));
  await startProvider(net, "provider", vendor);
  const { agent } = await startConsumer(net);
  const headers = { authorization: "Bearer secret-1", "x-tenant": "secret-2", "x-trace-id": "a".repeat(32) };
  await expect(call(agent, "ask", { ask: "Hi" }, headers)).rejects.toThrow("Incorrect key: [key]");
  expect(vendor.sent).toHaveLength(1);
  expect(JSON.stringify(vendor.sent)).not.toMatch(/secret-|x-mesh|_mesh|trace|aaaa/);
  expect(logged() + JSON.stringify(await net.listed())).not.toContain("sk-test");
});

test("a redirect is not followed", async () => {
  const net = await testMesh();
  const elsewhere = await mockVendor();
  const vendor = await httpServer(({ url }, response) =>
    response.writeHead(307, { location: elsewhere.url + url }).end(),
  );
  await startProvider(net, "provider", vendor);
  await expect((await startConsumer(net)).llm("Hi")).rejects.toThrow("HTTP 307");
  expect(elsewhere.sent).toEqual([]);
});

test("requests to a vendor go through HTTP_PROXY, unless NO_PROXY says otherwise", async ({ onTestFinished }) => {
  const net = await testMesh();
  const vendor = await mockVendor();
  const tunnels = [];
  const proxy = createServer().on("connect", ({ url }, client) => {
    tunnels.push(url);
    const server = connect(Number(new URL(vendor.url).port), "127.0.0.1");
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    for (const socket of [client, server]) {
      socket.on("error", () => {});
    }
    client.pipe(server).pipe(client);
  });
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void proxy.close());
  outside.origin = vendor.url;
  vi.stubEnv("http_proxy", `http://127.0.0.1:${proxy.address().port}`);

  for (const exempt of ["127.0.0.1", "other.test"]) {
    vi.stubEnv("no_proxy", exempt);
    const { llm } = await startConsumer(net, { provider: "ollama", model: "llama3.2", baseUrl: vendor.url });
    expect(await llm("Hi")).toBe("Hello");
    expect(tunnels).toEqual(exempt === "127.0.0.1" ? [] : [new URL(vendor.url).host]);
  }
});

test.each([
  ["openai/m", {}, "responses", "https://api.openai.com/v1"],
  ["openai/m", { baseUrl: "https://eu.api.openai.com/v1/" }, "responses", "https://eu.api.openai.com/v1"],
  ["openai/m", { api: "chat" }, "chat", "https://api.openai.com/v1"],
  ["openai/m", { baseUrl: "http://gw.test/x" }, "chat", "http://gw.test/x"],
  ["local/m", { baseUrl: "http://gw.test", api: "responses" }, "responses", "http://gw.test/v1"],
  ["anthropic/m", { baseUrl: "http://gw.test/anthropic" }, "anthropic", "http://gw.test/anthropic/v1"],
  ["anthropic/m", { baseUrl: "http://gw.test/anthropic/v1" }, "anthropic", "http://gw.test/anthropic/v1"],
  ["gemini/m", { baseUrl: "http://gw.test/google/" }, "gemini", "http://gw.test/google/v1beta"],
  ["vertex/m", { baseUrl: "http://gw.test/g" }, "gemini", "http://gw.test/g/v1/publishers/google"],
  ["azure/m", { baseUrl: "https://r.test/" }, "responses", "https://r.test/openai/v1"],
  ["azure/m", { baseUrl: "https://r.test/openai/deployments/m" }, "responses", "https://r.test/openai/v1"],
  ["azure/m", { baseUrl: "https://r.test/openai/v1" }, "chat", "https://r.test/openai/v1"],
  ["bedrock/m", {}, "bedrock", undefined],
  ["bedrock/m", { baseUrl: "http://gw.test/openai/v1" }, "chat", "http://gw.test/openai/v1"],
])("%s with %o is reached through %s at %s", (model, options, api, baseURL) => {
  expect(endpointOf({ model, apiKey: "key", ...options }, {})).toMatchObject({ api, baseURL });
});

test.each([
  [{ model: "bedrock/m" }, {}, "AWS_BEARER_TOKEN_BEDROCK is not set"],
  [{ model: "bedrock/m", apiKey: "key" }, { AWS_REGION: "x.test/" }, "not the name of a region"],
  [{ model: "azure/m", apiKey: "key" }, {}, "no address"],
  [{ model: "anthropic/m", apiKey: "key", api: "chat" }, {}, "has neither"],
])("%o with %o is refused", (options, env, message) => {
  expect(() => endpointOf(options, env)).toThrow(message);
});

test("MCP Mesh's ways to ask are understood: maxTokens, the stream's tag, zod 3 and a structured result", async () => {
  const net = await testMesh();
  const vendor = await mockVendor(() => '{"city": "Paris"}');
  const provider = await startProvider(net, "provider", vendor, { model: "anthropic/claude-haiku-4-5", maxTokens: 77 });
  const options = { provider: { tags: ["+provider", "ai.mcpmesh.stream"] }, returns: z3.object({ city: z3.string() }) };
  const { llm } = await startConsumer(net, options);
  expect(await llm("Where?")).toEqual({ city: "Paris" });
  expect(vendor.sent[0].body).toMatchObject({ max_tokens: 77, output_config: { format: { type: "json_schema" } } });
  expect((await collect(llm.stream("Where?"))).join("")).toBe('{"city": "Paris"}');

  const result = await rawCall(provider, "process_chat", { request: { messages: [{ role: "user", content: "Hi" }] } });
  expect(result.structuredContent).toEqual(JSON.parse(result.content[0].text));
});
