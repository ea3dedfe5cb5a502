import { expect, test, vi } from "vitest";
import { BudgetExceededError, mesh, ToolError } from "../../src/index.js";
import { LocalCounts, MAX_ACCOUNTS } from "../../src/runtime/llm/budgets/counts.js";
import { budgetErrorIn } from "../../src/runtime/llm/failures.js";
import { http, httpServer } from "../support/basics.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import { strictVendor } from "../support/strict/vendor.js";
import { collect, startConsumer, startProvider } from "../support/vendor.js";

// Each of the stand-in's answers costs 15 tokens.
const TWO_TURNS = { tokens: 30, per: "1h" };
const hello = () => ({ text: "Hello" });
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);
const as = (name) => ({ "x-mesh-path": name });

test("a provider's budget stops calls before any vendor, at its replicas and at other providers too", async () => {
  const net = await testMesh();
  const vendor = await strictVendor(hello);
  await startProvider(net, "first", vendor, { budget: TWO_TURNS });
  await startProvider(net, "spare", vendor);
  const { llm } = await startConsumer(net, { provider: { tags: ["+first"] } });
  await llm("Hi");
  await collect(llm.stream("Hi"));

  const error = await failureOf(llm("Hi"));
  expect(error).toBeInstanceOf(BudgetExceededError);
  expect(error).toMatchObject({ code: "BUDGET_EXCEEDED", data: { tokens: 30, used: 30, per: 3600, by: "all" } });
  expect(error.retryAfter).toBeGreaterThan(3500);
  expect(error.retryAfter).toBeLessThanOrEqual(3600);
  expect(await failureOf(collect(llm.stream("Hi")))).toBeInstanceOf(BudgetExceededError);
  expect(vendor.sent).toHaveLength(2);
});

test("once a replica has refused, a consumer does not get more from the others", async () => {
  const net = await testMesh();
  const vendor = await strictVendor(hello);
  await startProvider(net, "first", vendor, { budget: { ...TWO_TURNS, tokens: 1 } });
  await startProvider(net, "first", vendor, { budget: { ...TWO_TURNS, tokens: 10_000 } });
  const { llm } = await startConsumer(net);
  await expect.poll(() => llm("Hi").catch(({ code }) => code), { interval: 1 }).toBe("BUDGET_EXCEEDED");
  for (let n = 0; n < 10; n++) {
    expect(await failureOf(llm("Hi"))).toBeInstanceOf(BudgetExceededError);
  }
});

test("the error reaches the outermost caller through a model's tool and a plain one, with a month to wait", async () => {
  const net = await testMesh();
  const vendor = await strictVendor(({ tools }) => (tools.length > 0 ? { call: ["ask", { ask: "Hi" }] } : hello()));
  await startProvider(net, "provider", vendor);
  const { llm } = await startConsumer(net, { budget: { tokens: 1, per: "month" } });
  await llm("Hi");
  const planner = net.create("planner");
  planner.addLlmTool({ name: "plan", provider: {}, filter: ["ask"], execute: (_, { llm }) => llm("Plan") });
  await planner.start();
  const front = await net.agent("front", { name: "go", dependencies: ["plan"], execute: (_, plan) => plan({}) });

  const { _meta } = await rawCall(front, "go");
  expect(_meta["meshctl/error"]).toMatchObject({ code: "BUDGET_EXCEEDED", retryAfter: 2_000_000 });
  expect(vendor.sent).toHaveLength(2);
});

test("by caller, each has a count of its own, and the metrics tell them apart", async () => {
  const net = await testMesh();
  const vendor = await strictVendor(hello);
  const provider = await startProvider(net, "provider", vendor);
  const { agent } = await startConsumer(net, { budget: { tokens: 15, per: 60, by: "caller" } });
  expect(await call(agent, "ask", { ask: "Hi" }, as("ann"))).toBe("Hello");
  await expect(call(agent, "ask", { ask: "Hi" }, as("ann"))).rejects.toThrow("consumer:ask for ann is used up");
  expect(await call(agent, "ask", { ask: "Hi" }, as("bob"))).toBe("Hello");

  const metricsOf = async ({ url }) => (await http(`${url}/metrics`, { method: "GET" })).text.split("\n");
  const served = 'role="provider",tool="process_chat",caller="consumer",model="openai/gpt-4o"';
  expect(await metricsOf(provider)).toEqual(
    expect.arrayContaining([
      `mesh_llm_tokens_total{${served},type="input"} 20`,
      `mesh_llm_tokens_total{${served},type="output"} 10`,
      `mesh_llm_cached_tokens_total{${served}} 8`,
      `mesh_llm_reasoning_tokens_total{${served}} 4`,
    ]),
  );
  expect(await metricsOf(agent)).toContain('mesh_llm_budget_refusals_total{role="consumer",tool="ask",caller="ann"} 1');
});

test("a refusal is paid for, and a tool loop stops when the budget runs out", async () => {
  const net = await testMesh();
  const vendor = await strictVendor(() => ({ text: "No.", end: "refusal" }));
  await net.agent("clock", { name: "now", execute: () => "noon" });
  await startProvider(net, "provider", vendor);
  const { llm } = await startConsumer(net, { budget: TWO_TURNS, filter: ["now"] });
  expect(await failureOf(llm("Hi"))).toMatchObject({ code: "LLM_REFUSED" });
  vendor.script = () => ({ call: ["now", {}] });
  expect(await failureOf(llm("Hi"))).toBeInstanceOf(BudgetExceededError);
  expect(vendor.sent).toHaveLength(2);
});

test("a stream that its reader leaves is paid for by its length", async () => {
  const net = await testMesh();
  const vendor = await httpServer((_request, response) => {
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.write(`data: ${JSON.stringify({ choices: [{ index: 0, delta: { content: "x".repeat(200) } }] })}\n\n`);
  });
  const { llm } = await startConsumer(net, { provider: "local", model: "m", baseUrl: vendor.url, budget: TWO_TURNS });
  for await (const _chunk of llm.stream("Hi")) {
    break;
  }
  expect(await failureOf(llm("Hi"))).toMatchObject({ data: { used: 51 } });
});

test("a count ends with its period, and too many callers share one rather than renew another's", ({
  onTestFinished,
}) => {
  const clock = vi.spyOn(performance, "now").mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const counts = new LocalCounts(1000);
  for (let n = 0; n < MAX_ACCOUNTS; n++) {
    counts.add(`caller ${n}`, 5);
  }
  clock.mockReturnValue(400);
  counts.add("late", 1);
  expect(counts.add("later", 1).used).toBe(2);
  expect(counts.add("caller 0", 0)).toEqual({ used: 5, leftMs: 600 });
  clock.mockReturnValue(1000);
  expect(counts.add("caller 0", 0).used).toBe(0);
});

test.each([
  [{ tokens: 0, per: 1 }, "budget.tokens"],
  [{ tokens: 1 }, "expected seconds, or a period"],
  [{ tokens: 1, per: "fortnight" }, "expected seconds, or a period"],
  [{ tokens: 1, per: 0 }, "expected seconds, or a period"],
  [{ tokens: 1, per: 1, by: "model" }, "budget.by"],
  [{ token: 1, per: 1 }, 'did you mean "tokens"'],
])("the budget %o is refused", (budget, message) => {
  expect(() => mesh.llmProvider({ model: "local/m", budget })).toThrow(message);
});

test("the data of a budget's error is what its type says, or is left in the cause", () => {
  const errorWith = (data) => new ToolError("Used up", { code: "BUDGET_EXCEEDED", data });
  const usage = { tokens: 10, used: 15, per: 60, by: "all" };
  expect(budgetErrorIn(errorWith(usage)).data).toEqual(usage);
  const { data, cause } = budgetErrorIn(errorWith({ euros: 5 }));
  expect([data, cause.remote.data]).toEqual([undefined, { euros: 5 }]);
});
