import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { mesh, ToolError, UnavailableError, z } from "../../src/index.js";
import { testAgent } from "../../src/testing.js";

const planner = () =>
  mesh({ name: "planner" })
    .addTool({ name: "currency", execute: () => "EUR" })
    .addTool({
      name: "plan",
      parameters: z.object({ city: z.string().default("Oslo") }),
      dependencies: [{ capability: "flights", version: "^2", required: true }, "weather", "currency"],
      execute: async (args, flights, weather, currency) => [await flights(args), await weather?.(), await currency?.()],
    });

it("runs a tool with fakes, its agent's own tools, and nulls, and starts nothing", async () => {
  const agent = planner();
  const start = vi.spyOn(agent, "start");
  const flights = vi.fn(() => "42");
  expect(await (await testAgent(agent, { flights, weather: () => 7 })).tool("plan")()).toEqual(["42", 7, "EUR"]);
  expect(flights).toHaveBeenCalledWith({ city: "Oslo" });
  expect(await (await testAgent(agent, { flights, currency: null })).tool("plan")()).toEqual(["42", null, null]);
  await nextTurn();
  expect(start).not.toHaveBeenCalled();
});

it("fails as a real mesh would, and on a name that the agent does not have", async () => {
  const agent = planner();
  await expect((await testAgent(agent)).tool("plan")()).rejects.toBeInstanceOf(UnavailableError);
  const broken = await testAgent(agent, { flights: () => Promise.reject(new Error("no seats")) });
  await expect(broken.tool("plan")()).rejects.toEqual(new ToolError("no seats"));
  await expect(broken.tool("plan")({ city: 1 })).rejects.toThrow("Invalid arguments");
  expect(() => broken.tool("plna")).toThrow('planner has no tool "plna"');
  await expect(testAgent(agent, { wether: () => 1 })).rejects.toThrow('planner depends on no "wether"');
});

it("runs the agent's middleware, which sees neither the fakes' side nor the test's", async () => {
  const seen = [];
  const noting = (side) => async (call, next) => {
    seen.push(`${side} ${call.tool}`);
    return `${await next()} ${side}`;
  };
  const agent = mesh({ name: "hello" }).use(noting("in")).useOutbound(noting("out"));
  agent.addTool({ name: "greet", dependencies: ["clock"], execute: (_args, clock) => clock() });
  const tested = await testAgent(agent, { clock: () => "noon" });
  expect([await tested.tool("greet")(), seen]).toEqual(["noon out in", ["in greet", "out clock"]]);
});

it("fakes a dependency that is used outside handlers", async () => {
  const agent = mesh({ name: "timer" });
  const clock = agent.dependency("clock");
  const ready = clock.ready();
  await testAgent(agent, { clock: () => "noon" });
  await ready;
  expect(await clock()).toBe("noon");
  await testAgent(agent);
  expect(clock.isAvailable).toBe(false);
});

const analyst = (options = {}) =>
  mesh({ name: "analyst" })
    .addTool({ name: "units", tags: ["data"], execute: () => "metric" })
    .addLlmTool({
      name: "analyse",
      provider: { capability: "llm" },
      filter: ["weather", { tags: ["data"] }],
      systemPrompt: "Be brief.",
      temperature: 0.2,
      execute: (_args, { llm }) => llm("How is Oslo?"),
      ...options,
    });

it("fakes a model, which calls the fakes that its filter selects and its agent's own tools", async () => {
  const weather = vi.fn(({ city }) => ({ city, celsius: 4 }));
  const turns = [];
  const model = (turn) => {
    turns.push(turn);
    const results = turn.messages.filter(({ role }) => role === "tool").map(({ content }) => content);
    return results.length > 0
      ? results.join(" ")
      : { toolCalls: [{ name: "forecast", args: { city: "Oslo" } }, { name: "units" }] };
  };
  const described = {
    name: "forecast",
    description: "Tomorrow.",
    parameters: z.object({ city: z.string() }),
    execute: weather,
  };
  const tested = await testAgent(analyst(), { weather: described, tides: () => 2 }, { model });

  expect(await tested.tool("analyse")()).toBe('{"city":"Oslo","celsius":4} metric');
  expect(turns[0]).toMatchObject({
    messages: [
      { role: "system", content: "Be brief." },
      { role: "user", content: "How is Oslo?" },
    ],
    tools: [
      { name: "forecast", description: "Tomorrow.", parameters: { required: ["city"] } },
      { name: "tides" },
      { name: "units" },
    ],
    params: { temperature: 0.2 },
  });
});

it("fakes a vendor that has no key, with typed and streamed answers from a list", async () => {
  vi.stubEnv("OPENAI_API_KEY", "");
  const direct = { provider: "openai", model: "any", filter: [] };
  const typed = analyst({ ...direct, returns: z.object({ mild: z.boolean() }) });
  const tested = await testAgent(typed, {}, { model: [{ json: { mild: true } }] });
  expect(await tested.tool("analyse")()).toEqual({ mild: true });
  await expect(tested.tool("analyse")()).rejects.toThrow("asked again after its 1 answer");
  await expect((await testAgent(typed)).tool("analyse")()).rejects.toThrow("OPENAI_API_KEY");

  const streaming = analyst({
    ...direct,
    async *execute(_args, { llm }) {
      yield* llm.stream("Hi");
    },
  });
  const chunks = [];
  for await (const chunk of (await testAgent(streaming, {}, { model: ["Cold and grey."] })).tool("analyse").stream()) {
    chunks.push(chunk);
  }
  expect(chunks).toEqual(["Cold ", "and ", "grey."]);
});

it("says what is wrong with a fake model or its tools, and forgets them at the next test", async () => {
  const agent = analyst();
  const names = ({ tools }) => tools.map(({ name }) => name).join();
  const offered = async (fakes) => (await testAgent(agent, fakes, { model: names })).tool("analyse")();
  expect([await offered({ weather: () => 1 }), await offered({}), await offered({ units: null })]).toEqual([
    "weather,units",
    "units",
    "",
  ]);
  await expect(offered({ tides: { tags: ["sea"], execute: () => 1 } })).rejects.toThrow('has a filter for "tides"');
  await expect((await testAgent(agent)).tool("analyse")()).rejects.toThrow("No LLM provider");
  await expect((await testAgent(agent, {}, { model: [{ mild: true }] })).tool("analyse")()).rejects.toThrow("{ json }");
  const misspelt = await testAgent(agent, {}, { model: [{ toolCalls: [{ name: "unit" }] }, "ok"] });
  await expect(misspelt.tool("analyse")()).rejects.toThrow('calls "unit", but was offered units');
  await expect(testAgent(agent, {}, { modle: [] })).rejects.toThrow('no option "modle"');
  await expect(testAgent(planner(), {}, { model: [] })).rejects.toThrow("no tool that uses a model");
});

it("answers what a handler asks of its client", async () => {
  const agent = mesh({ name: "shop" }).addTool({
    name: "refund",
    execute: () => mesh.context().elicit({ message: "Sure?" }),
  });
  const answered = async (elicit) => (await testAgent(agent, {}, { elicit })).tool("refund")();
  expect(await answered(({ message }) => ({ action: "accept", content: { message } }))).toEqual({
    action: "accept",
    content: { message: "Sure?" },
  });
  await expect(answered(() => ({ sure: true }))).rejects.toThrow('{ action: "accept"');
  await expect(answered(undefined)).rejects.toThrow("input");
});
