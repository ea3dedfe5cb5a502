import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { MaxIterationsError, mesh, ResponseParseError, UnavailableError, z } from "../../src/index.js";
import { Tracer } from "../../src/runtime/observing/tracer.js";
import { gate, logged, tempFolder, writeFiles } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import {
  calls,
  callThenTell,
  collect,
  mockVendor,
  resultsIn,
  startConsumer,
  startProvider,
  systemIn,
  toolsIn,
} from "../support/vendor.js";

async function withProvider(answer = undefined) {
  const net = await testMesh();
  const vendor = await mockVendor(answer);
  await startProvider(net, "provider", vendor);
  return { net, vendor };
}

const tool = (name, more = {}) => ({ name, execute: () => name, ...more });

describe("tools", () => {
  test("the filter follows the mesh as tools come and go", async () => {
    const { net, vendor } = await withProvider();
    await net.agent("first", tool("a", { tags: ["data"] }), tool("other"));
    const { llm } = await startConsumer(net, { filter: [{ tags: ["data"] }] });
    const offered = () => llm("Hi").then(() => toolsIn(vendor.asked.at(-1)));
    expect(await offered()).toEqual(["a"]);
    const late = await net.agent("late", tool("b", { tags: ["data"] }));
    await expect.poll(offered).toEqual(["a", "b"]);
    await late.stop();
    await expect.poll(offered).toEqual(["a"]);
  });

  test("a filter that reaches its limit says so", async () => {
    const { net } = await withProvider();
    await net.agent("many", ...Array.from({ length: 513 }, (_, n) => tool(`t${n}`, { tags: ["data"] })));
    await startConsumer(net, { filter: [{ tags: ["data"] }] });
    expect(logged()).toContain("limit of 512 providers");
  });

  test.each([
    [{ filter: ["rate"] }, ["new", "old"]],
    [{ filter: { capability: "rate" }, filterMode: "best_match" }, ["new"]],
    [{ filterMode: "*" }, ["new", "old", "other"]],
    [{}, []],
  ])("%j selects %j", async (options, expected) => {
    const { net } = await withProvider();
    const rates = [tool("old", { capability: "rate" }), tool("new", { capability: "rate", version: "2.0.0" })];
    await net.agent("rates", ...rates, tool("other"));
    const { llm } = await startConsumer(net, options);
    expect(llm.tools.map(({ name }) => name).sort()).toEqual(expected);
  });

  test("parallel calls overlap, and others do not", async () => {
    const { net } = await withProvider(callThenTell(["wait"], ["open"]));
    const door = gate();
    const order = [];
    const wait = async () => {
      await door;
      return order.push("wait") && "waited";
    };
    const open = () => {
      door.open();
      return order.push("open") && "opened";
    };
    await net.agent("doors", { name: "wait", execute: wait }, { name: "open", execute: open });
    const filter = ["wait", "open"];
    expect(await (await startConsumer(net, { filter, parallelToolCalls: true })).llm("Go")).toBe(
      "Got waited and opened",
    );
    await (await startConsumer(net, { filter })).llm("Go");
    expect(order).toEqual(["open", "wait", "wait", "open"]);
  });

  test("errors go back to the model: a tool's own, bad arguments, and a tool outside the filter", async () => {
    const { net } = await withProvider(callThenTell(["broken"], ["picky", { n: "x" }], ["secret"]));
    const secret = vi.fn();
    const broken = tool("broken", { execute: () => Promise.reject(new Error("out of ink")) });
    const picky = tool("picky", { parameters: z.object({ n: z.number() }) });
    await net.agent("tools", broken, picky, { name: "secret", execute: secret });
    const { llm } = await startConsumer(net, { filter: ["broken", "picky"] });
    expect(await llm("Go")).toMatch(/out of ink.*Invalid arguments for picky.*no tool named/);
    expect(llm.meta.toolCalls.map(({ success }) => success)).toEqual([false, false, false]);
    expect(secret).not.toHaveBeenCalled();
  });

  test("a tool gets the caller's headers, and none that the model makes up", async () => {
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "x-tenant");
    const { net } = await withProvider(callThenTell(["tenant", { _mesh_headers: { "x-tenant": "forged" } }]));
    await net.agent("tools", { name: "tenant", execute: () => mesh.context().headers["x-tenant"] ?? "none" });
    const { agent } = await startConsumer(net, { filter: ["tenant"] });
    expect(await call(agent, "ask", { ask: "Who?" }, { "x-tenant": "real" })).toBe("Got real");
    expect(await call(agent, "ask", { ask: "Who?" })).toBe("Got none");
  });

  test("each of several calls at once has its own cap and metadata", async () => {
    const { net } = await withProvider((request) =>
      resultsIn(request).length < Number(request.messages[0].content) ? calls(["step"]) : "Done",
    );
    const step = vi.fn(() => "ok");
    await net.agent("tools", { name: "step", execute: step });
    const { llm } = await startConsumer(net, { filter: ["step"], maxIterations: 3 });
    const [none, two, endless] = await Promise.all(
      ["0", "2", "99"].map((steps) => llm.withMeta(steps).catch((e) => e)),
    );
    expect(none.meta).toMatchObject({ iterations: 1, totalTokens: 13 });
    expect(two.meta).toMatchObject({ iterations: 3, totalTokens: 39 });
    expect(two.meta.latencyMs).toBeGreaterThan(0);
    expect(endless).toBeInstanceOf(MaxIterationsError);
    expect(step).toHaveBeenCalledTimes(4);
  });

  test("the environment wins over the tool's options", async () => {
    const { net, vendor } = await withProvider(() => calls(["a"]));
    await net.agent("tools", tool("a"));
    vi.stubEnv("MESH_LLM_MODEL", "openai/gpt-4.1");
    vi.stubEnv("MESH_LLM_MAX_ITERATIONS", "2");
    vi.stubEnv("MESH_LLM_FILTER_MODE", "*");
    const { llm } = await startConsumer(net, { model: "openai/gpt-4o-mini", maxIterations: 5 });
    await expect(llm("Go")).rejects.toMatchObject({ iterations: 2 });
    expect([vendor.asked[0].model, toolsIn(vendor.asked[0])]).toEqual(["gpt-4.1", ["a"]]);
  });

  test("a trace has a step for each turn, with its tokens, and for each tool", async () => {
    const record = vi.spyOn(Tracer.prototype, "record").mockImplementation(() => {});
    const { net } = await withProvider(callThenTell(["now"]));
    await net.agent("clock", tool("now"));
    const { agent } = await startConsumer(net, { filter: ["now"] });
    await call(agent, "ask", { ask: "When?" }, { "x-trace-id": "a".repeat(32) });

    const spans = record.mock.calls.map(([[, id, parent, kind, name, , , , facts]]) => ({
      id,
      parent,
      kind,
      name,
      facts,
    }));
    const path = (span) => (span ? [...path(spans.find(({ id }) => id === span.parent)), span.name] : []);
    expect(spans.filter(({ kind }) => kind === "tool").map((span) => path(span).join(" > "))).toEqual([
      "ask > llm_turn > process_chat > process_chat",
      "ask > llm_tool now > now > now",
      "ask > llm_turn > process_chat > process_chat",
      "ask",
    ]);
    const tokens = { llm_input_tokens: 10, llm_output_tokens: 3, llm_total_tokens: 13 };
    const turn = { llm_model: "openai/gpt-4o", llm_provider: "openai", ...tokens };
    expect(spans.map(({ facts }) => facts).filter((facts) => facts?.llm_model)).toEqual([turn, turn]);
  });
});

describe("answers", () => {
  const returns = z.object({ score: z.number().max(10), note: z.string().default("none") });

  test("one that does not fit is repaired once", async () => {
    const answers = ['{"score": 11}', 'Sorry! {"score": 9}', "no", "still no"];
    const { net, vendor } = await withProvider(() => answers.shift());
    const { llm } = await startConsumer(net, { returns });
    expect(await llm("Rate")).toEqual({ score: 9, note: "none" });
    expect(llm.meta.totalTokens).toBe(26);
    expect(vendor.asked[1].messages.at(-1).content).toMatch(/score.*10/);
    expect(vendor.sent[0].body.response_format.json_schema.strict).toBe(false);

    const error = await llm("Rate").catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ResponseParseError);
    expect(error.rawContent).toBe("still no");
    expect(vendor.asked).toHaveLength(4);
  });

  test("text stays text, and history and parameters are passed on", async () => {
    const { net, vendor } = await withProvider(() => "42");
    const { llm } = await startConsumer(net, { systemPrompt: "Be brief.", modelParams: { seed: 1 } });
    const history = ["user", "assistant", "user"].map((role, n) => ({ role, content: `m${n}` }));
    expect(await llm(history, { modelParams: { seed: 7, api_base: vendor.url } })).toBe("42");
    const messages = [{ role: "system", content: "Be brief." }, ...history];
    expect(vendor.sent[0].body).toEqual({ model: "gpt-4o", messages, seed: 7 });
    await expect(llm(undefined)).rejects.toThrow("takes text or a list of messages");
    await expect(llm("Hi", { temprature: 1 })).rejects.toThrow('did you mean "temperature"');
  });

  test("mesh.llm streams through a tool, with dependencies beside it", async () => {
    const net = await testMesh();
    const vendor = await mockVendor(() => "one two three");
    await net.agent("provider", mesh.llmProvider({ model: "ollama/llama3.2", baseUrl: vendor.url }), tool("now"));
    const server = {};
    const agent = mesh(server, { name: "teller", registryUrl: net.url, autoRun: false });
    const execute = async function* (_args, { llm }, now, absent) {
      yield `${await now()} ${absent}: `;
      yield* llm.stream("Count");
    };
    server.addTool(mesh.llm({ name: "tell", provider: {}, dependencies: ["now", "absent"], execute }));
    await agent.start();
    const chunks = await collect((await net.proxy("tell")).stream());
    await agent.stop();
    expect(chunks).toEqual(["now null: ", "one ", "two ", "thre", "e"]);
  });

  test("without a provider the call says so, and works once one joins", async () => {
    const net = await testMesh();
    const { llm } = await startConsumer(net, { provider: { tags: [["+a"], ["+b"]] } });
    expect(llm.isAvailable).toBe(false);
    await expect(llm("Hi")).rejects.toThrow(UnavailableError);
    await startProvider(net, "provider", await mockVendor());
    await expect.poll(() => llm.isAvailable).toBe(true);
    for (let turn = 0; turn < 2; turn++) {
      expect(await llm("Hi")).toBe("Hello");
    }
  });

  test.each([
    [{ provider: "claude" }, "needs a model"],
    [{ provider: { tag: ["a"] } }, 'did you mean "tags"'],
    [{ provider: {}, apiKey: "k" }, "belong on the provider"],
    [{ provider: {}, filter: [{ version: "??" }] }, "filter"],
    [{}, "provider"],
  ])("%j is refused", (options, message) => {
    expect(() => mesh.llm({ name: "ask", execute() {}, ...options })).toThrow(message);
  });
});

describe("system prompts", () => {
  async function rendered(options, args, ...callOptions) {
    const { net, vendor } = await withProvider();
    await net.agent("tools", tool("a"), tool("b"));
    const { llm } = await startConsumer(net, { filter: ["a", "b"], ...options }, args);
    for (const each of callOptions.length > 0 ? callOptions : [{}]) {
      await llm("Hi", each);
    }
    return vendor.asked.map(systemIn);
  }
  const file = (name, text) => `file://${join(tempFolder({ [name]: text }), name)}`;

  test.each([
    ["p.html.j2", '{{ who | upper }}{% if none_yet %}!{% endif %} {{ tools | join(", ") }}', "<A&B> a, b"],
    ["p.jinja2", "{% for k, v in map.items() %}{{ k }}={{ v }}{% endfor %}{{ who.constructor }}", "x=1"],
    ["p.hbs", '{{who}} {{join tools "+"}} {{#if (eq map.x 1)}}{{default no "d"}}{{/if}}', "<a&b> a+b d"],
    ["p.txt", "[{{who.constructor.name}}{{lookup map '__proto__'}}] {{#ne map.x 2}}ne{{/ne}}", "[] ne"],
  ])("%s: %s", async (name, source, expected) => {
    const ctx = { who: "<a&b>", none_yet: [], map: { x: 1 } };
    expect(await rendered({ systemPrompt: file(name, source) }, { ctx })).toEqual([expected]);
  });

  test("context comes from the named argument or by convention, and is never itself a template", async () => {
    const args = { llm_context: { a: "{{ b }}", b: "x" }, mine: { a: "named" } };
    expect(await rendered({ systemPrompt: "{{a}}" }, args)).toEqual(["{{ b }}"]);
    expect(await rendered({ systemPrompt: "{{ a | upper }}", contextParam: "mine" }, args)).toEqual(["NAMED"]);
  });

  test("a call's context is laid over, under or in place of the argument's", async () => {
    const modes = [undefined, "prepend", "replace"].map((contextMode) => ({ context: { b: 3, c: 4 }, contextMode }));
    const prompts = await rendered({ systemPrompt: "{{a}}/{{b}}/{{c}}" }, { ctx: { a: 1, b: 2 } }, ...modes);
    expect(prompts).toEqual(["1/3/4", "1/2/4", "/3/4"]);
  });

  test("a file is read once, and setSystemPrompt lasts for one call of the tool", async () => {
    const { net, vendor } = await withProvider();
    const folder = tempFolder({ "p.hbs": "first" });
    const { agent, llm } = await startConsumer(net, { systemPrompt: `file://${folder}/p.hbs` });
    writeFiles(folder, { "p.hbs": "second" });
    llm.setSystemPrompt("own");
    await llm("Hi");
    await call(agent, "ask", { ask: "Hi" });
    expect(vendor.asked.map(systemIn)).toEqual(["own", "first"]);
  });

  test.each([
    ["p.j2", "ok\n{% if %}", /p\.j2, line 2: syntax error/],
    ["p.j2", "ok\n\n{{ a | shout }}", /p\.j2, line 3: unknown filter/],
    ["p.hbs", "ok\n{{a}", /p\.hbs, line 2: syntax error/],
    ["p.hbs", "ok\n\n{{shout a}}", /p\.hbs, line 3: unknown helper shout/],
  ])("a broken %s stops the start: %j", async (name, source, message) => {
    await expect(startConsumer(await testMesh(), { systemPrompt: file(name, source) })).rejects.toThrow(message);
  });

  test("a missing file stops the start, and a loop without end is cut off", async () => {
    await expect(startConsumer(await testMesh(), { systemPrompt: "file://no.j2" })).rejects.toThrow(/no \/.*no\.j2/);
    const systemPrompt = "{% for a in range(n or 0) %}{% for b in range(n) %}{{ b }}{% endfor %}{% endfor %}";
    await expect(rendered({ systemPrompt }, { ctx: { n: 9999 } })).rejects.toThrow(/Cannot render.*fuel/);
  });
});
