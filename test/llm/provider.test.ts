import { expect, test, vi } from "vitest";
import { Tracer } from "../../src/runtime/observing/tracer.js";
import { httpServer } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { calls, callThenTell, collect, failure, mockVendor, resultsIn, startProvider } from "../support/vendor.js";

// The provider as MCP Mesh's consumers use it.

const USAGE = { prompt_tokens: 20, completion_tokens: 6, model: "openai/gpt-4o" };

function asking(name, _mesh_endpoint, model_params = null) {
  const tools = [{ type: "function", function: { name, description: "", parameters: {}, _mesh_endpoint } }];
  return { request: { messages: [{ role: "user", content: "Go" }], tools, model_params, context: null } };
}

async function setUp(answer = callThenTell(["pay"])) {
  const net = await testMesh();
  const vendor = await mockVendor(answer);
  const pay = vi.fn(() => "paid");
  const bank = await net.agent("bank", { name: "pay", execute: pay });
  return { net, vendor, pay, bank, provider: await startProvider(net, "provider", vendor) };
}

test("it registers a tool and its streaming twin", async () => {
  const { net } = await setUp();
  const wiring = await net.register("py", [{ function_name: "f", llm_provider: { tags: ["-ai.mcpmesh.stream"] } }]);
  expect(wiring.llm_providers.f).toMatchObject({ name: "process_chat", capability: "llm", vendor: "openai" });
  const streams = await net.register("py", [{ function_name: "f", llm_provider: { tags: ["ai.mcpmesh.stream"] } }]);
  expect(streams.llm_providers.f).toMatchObject({ name: "process_chat_stream", kwargs: { stream_type: "text" } });
});

test("with endpoints it runs the loop, and traces each turn", async () => {
  const record = vi.spyOn(Tracer.prototype, "record").mockImplementation(() => {});
  const { provider, bank, vendor } = await setUp();
  const reply = await call(provider, "process_chat", asking("pay", bank.url), { "x-trace-id": "a".repeat(32) });
  expect(reply).toEqual({ role: "assistant", content: "Got paid", _mesh_usage: USAGE });
  expect(JSON.stringify(vendor.sent)).not.toContain("_mesh");
  const steps = record.mock.calls
    .filter(([row]) => row[3] === "step")
    .map(([row]) => row[8]?.llm_total_tokens ?? row[4]);
  expect(steps).toEqual([13, "llm_tool pay", 13]);
});

test("without them it hands the calls back", async () => {
  const { provider, pay } = await setUp();
  const { tool_calls } = await call(provider, "process_chat", asking("pay"));
  expect(tool_calls).toEqual([
    { id: expect.any(String), type: "function", function: { name: "pay", arguments: "{}" } },
  ]);
  expect(pay).not.toHaveBeenCalled();
});

test("it streams in frames, and marks the cap in both forms", async () => {
  const { net, provider, bank, vendor } = await setUp();
  const twin = await net.proxy({ capability: "llm", tags: ["ai.mcpmesh.stream"] });
  const frames = async (args) => (await collect(twin.stream(args))).map((frame) => JSON.parse(frame));
  expect(await frames(asking("pay", bank.url))).toEqual([
    { _mesh_frame: "chunk", content: "Got " },
    { _mesh_frame: "chunk", content: "paid" },
    { _mesh_frame: "end", _mesh_usage: USAGE },
  ]);
  vendor.answer = () => calls(["pay"]);
  const capped = asking("pay", bank.url, { max_iterations: 2 });
  expect(await frames(capped)).toMatchObject([{ _mesh_frame: "end", stop_reason: "max_iterations" }]);
  expect(await call(provider, "process_chat", capped)).toMatchObject({ _mesh_stop_reason: "max_iterations" });
});

test("a failed turn is put again without running the tool again", async () => {
  const failures = [failure(503)];
  const { provider, bank, pay } = await setUp((request) =>
    resultsIn(request).length === 0 ? calls(["pay"]) : (failures.pop() ?? "Done"),
  );
  expect((await call(provider, "process_chat", asking("pay", bank.url))).content).toBe("Done");
  expect(failures).toEqual([]);
  expect(pay).toHaveBeenCalledOnce();
});

test("it calls no endpoint, and no tool, that the registry does not know", async () => {
  const { provider, bank, vendor, pay } = await setUp();
  const handle = vi.fn();
  const stranger = await httpServer(handle);
  const content = async (args) => (await call(provider, "process_chat", args)).content;
  expect(await content(asking("pay", stranger.url))).toContain("The registry knows no tool");
  vendor.answer = callThenTell(["other"]);
  expect(await content(asking("other", bank.url))).toContain("The registry knows no tool");
  expect(handle).not.toHaveBeenCalled();
  expect(pay).not.toHaveBeenCalled();
});

test("it does not open its own agent's guarded tools to a caller", async () => {
  const net = await testMesh();
  const vendor = await mockVendor(callThenTell(["admin"]));
  const admin = vi.fn();
  const agent = net.create("provider").addTool({ name: "admin", authRequired: true, execute: admin });
  await agent.addLlmProvider({ model: "ollama/llama3.2", baseUrl: vendor.url }).start();
  expect((await call(agent, "process_chat", asking("admin", agent.url))).content).toContain("is guarded");
  expect(admin).not.toHaveBeenCalled();
});

test("it keeps calling the tools that it knows while the registry is down", async () => {
  const { net, provider, bank } = await setUp();
  await call(provider, "process_chat", asking("pay", bank.url));
  await net.stopRegistry();
  const now = performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + 60_000);
  expect((await call(provider, "process_chat", asking("pay", bank.url))).content).toBe("Got paid");
});

test("it passes images on, and refuses a malformed request", async () => {
  const { provider, vendor } = await setUp(() => "A dot");
  const content = [{ type: "image_url", image_url: { url: "data:image/png;base64,iVBORw0KGgo=" } }];
  await call(provider, "process_chat", { request: { messages: [{ role: "user", content }] } });
  expect(vendor.sent[0].body.messages).toEqual([{ role: "user", content }]);
  const bad = { request: { messages: [{ role: "king" }] } };
  await expect(call(provider, "process_chat", bad)).rejects.toThrow(/bad_request.*role/);
});
