import { expect, test, vi } from "vitest";
import { VendorError } from "../../src/index.js";
import { gate, httpServer } from "../support/basics.js";
import { call, testMesh, text } from "../support/mesh.js";
import {
  calls,
  callThenTell,
  collect,
  failure,
  mockVendor,
  resultsIn,
  startConsumer,
  startProvider,
} from "../support/vendor.js";

const PREFERS_FIRST = { provider: { capability: "llm", tags: ["+first"] }, filter: ["pay"] };
const never = () => gate();

/** Claude is preferred to Gemini, and both can use a tool that must not run twice. */
async function twoVendors(answer, options = {}) {
  const net = await testMesh();
  const [first, second] = [await mockVendor(answer), await mockVendor(callThenTell(["pay"]))];
  const pay = vi.fn(() => "paid");
  await net.agent("bank", { name: "pay", execute: pay });
  await startProvider(net, "second", second, { model: "gemini/gemini-2.5-flash" });
  const provider = await startProvider(net, "first", first, { model: "anthropic/claude-sonnet-4-5", ...options });
  return { net, first, second, pay, provider, ...(await startConsumer(net, PREFERS_FIRST)) };
}

test.each([
  ["is rate-limited", () => failure(429, 30)],
  ["is overloaded", () => failure(529)],
  ["refuses the key", () => failure(401)],
  ["hangs", never],
])("when the vendor %s after a tool ran, the next carries on from there", async (_what, fail) => {
  const answer = (request) => (resultsIn(request).length === 0 ? calls(["pay"]) : fail());
  const { llm, first, second, pay } = await twoVendors(answer, fail === never ? { timeout: 1 } : {});
  expect(await llm("Pay")).toMatch(/^Got .*paid/);
  expect(pay).toHaveBeenCalledOnce();
  expect([first.asked.length, second.asked.length]).toEqual([2, 1]);
  expect(llm.meta).toMatchObject({ provider: "gemini", totalTokens: 26 });
});

test("so it does when the provider's connections are cut in the middle of a turn", async () => {
  const { net, pay } = await twoVendors(never);
  const payment = { id: "c1", type: "function", function: { name: "pay", arguments: "{}" } };
  await net.fake("doomed", { capability: "llm", tags: ["doomed"] }, ({ reply, response, count }) =>
    count === 1 ? reply(text(JSON.stringify({ content: null, tool_calls: [payment] }))) : response.destroy(),
  );
  const { llm } = await startConsumer(net, { ...PREFERS_FIRST, provider: { tags: ["+doomed", "-first"] } });
  expect(await llm("Pay")).toMatch(/^Got .*paid/);
  expect(pay).toHaveBeenCalledOnce();
});

test("a vendor that hangs leaves part of the caller's deadline to the next, and is then passed over", async () => {
  const { agent, first, second } = await twoVendors(never);
  second.answer = () => "Second";
  for (let n = 0; n < 2; n++) {
    expect(await call(agent, "ask", { ask: "Hi" }, { "x-mesh-timeout": "3" })).toBe("Second");
  }
  expect(first.asked).toHaveLength(1);
});

test("two providers in one agent stand in for each other", async () => {
  const net = await testMesh();
  const [down, up] = [await mockVendor(() => failure(503)), await mockVendor()];
  const agent = await startProvider(net, "first", down);
  const { llm } = await startConsumer(net, PREFERS_FIRST);
  agent.addLlmProvider({ name: "spare", model: "ollama/llama3.2", baseUrl: up.url });
  await expect.poll(() => llm("Hi").catch(String)).toBe("Hello");
});

test("a bad request goes nowhere else", async () => {
  const { llm, first, second } = await twoVendors(() => failure(400));
  const error = await llm("Hi").catch((thrown) => thrown);
  expect(error).toBeInstanceOf(VendorError);
  expect(error).toMatchObject({ reason: "bad_request", message: expect.stringContaining("HTTP 400") });
  expect([first.asked.length, second.asked.length]).toEqual([1, 0]);
});

test("a vendor is left alone for as long as Retry-After says", async () => {
  const { llm, first, second } = await twoVendors(() => failure(429, 120));
  for (let n = 0; n < 3; n++) {
    await llm("Pay");
  }
  second.answer = () => failure(429, 60);
  const error = await llm("Pay").catch((thrown) => thrown);
  expect(error).toMatchObject({ reason: "rate_limited", retryAfter: 60 });
  expect(error.message).toMatch(/anthropic.*429.*gemini.*429/);
  expect(first.asked).toHaveLength(1);
});

test("with nobody to move to, a short Retry-After is waited out", async () => {
  const net = await testMesh();
  const times = [];
  await startProvider(net, "first", await mockVendor(() => (times.push(Date.now()) === 1 ? failure(429, 1) : "Now")));
  expect(await (await startConsumer(net)).llm("Hi")).toBe("Now");
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
});

test("a stream moves on before its first text, and never after", async () => {
  const { net, llm, second } = await twoVendors(() => failure(503));
  expect((await collect(llm.stream("Pay"))).join("")).toMatch(/^Got .*paid/);

  const half = await httpServer((_request, response) => {
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.end(`data: ${JSON.stringify({ choices: [{ index: 0, delta: { content: "Half" } }] })}\n\n`);
  });
  await startProvider(net, "half", half);
  const stream = (await startConsumer(net, { provider: { tags: ["+half"] } })).llm.stream("Hi");
  const before = second.asked.length;
  expect((await stream.next()).value).toBe("Half");
  await expect(stream.next()).rejects.toThrow("broke off");
  expect(second.asked).toHaveLength(before);
});

test("leaving a stream or aborting a call ends the vendor's request", async () => {
  const net = await testMesh();
  const seen = { opened: 0, closed: 0 };
  const vendor = await httpServer((_request, response) => {
    seen.opened++;
    response.on("close", () => seen.closed++).writeHead(200, { "content-type": "text/event-stream" });
    response.write(`data: ${JSON.stringify({ choices: [{ index: 0, delta: { content: "More" } }] })}\n\n`);
  });
  await startProvider(net, "first", vendor);
  const { llm } = await startConsumer(net);
  for await (const _chunk of llm.stream("Hi")) {
    break;
  }
  await expect.poll(() => seen.closed).toBe(1);

  const stop = new AbortController();
  const answer = llm("Hi", { signal: stop.signal });
  await expect.poll(() => seen.opened).toBe(2);
  stop.abort(new Error("enough"));
  await expect(answer).rejects.toThrow("enough");
  await expect.poll(() => seen.closed).toBe(2);
});

test("a provider of MCP Mesh's gets no endpoints, and its errors are understood", async () => {
  const { net, second } = await twoVendors(never);
  const errors = ["Error code: 429 - {'error': 'slow down'}", "Error code: 400 - {'error': 'too long'}"];
  const theirs = await net.fake("theirs", { capability: "llm", function_name: "chat", tags: ["theirs"] }, ({ reply }) =>
    reply({ ...text(errors.shift()), isError: true }),
  );
  const { llm } = await startConsumer(net, { ...PREFERS_FIRST, provider: { tags: ["+theirs", "-first"] } });
  expect(await llm("Pay")).toMatch(/paid/);
  await expect(llm("Pay")).rejects.toMatchObject({ reason: "bad_request" });
  expect(second.asked).toHaveLength(2);
  const { name, arguments: args } = theirs.requests[0].body.params;
  expect([name, args.request.tools[0].function.name]).toEqual(["chat", "pay"]);
  expect(JSON.stringify(args)).not.toMatch(/_mesh|context/);
});

test("a provider that cannot stream gives its answer whole", async () => {
  const net = await testMesh();
  await net.fake("theirs", { capability: "llm", function_name: "chat" }, ({ reply, count }) =>
    reply(count === 1 ? { ...text("Unknown tool: chat_stream"), isError: true } : text('{"content": "Whole"}')),
  );
  expect(await collect((await startConsumer(net)).llm.stream("Hi"))).toEqual(["Whole"]);
});
