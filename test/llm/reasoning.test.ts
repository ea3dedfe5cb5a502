import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { IncompleteAnswerError, ModelRefusalError, mesh, ResponseParseError, z } from "../../src/index.js";
import { finish } from "../../src/runtime/llm/chat.js";
import { Conversation } from "../../src/runtime/llm/conversation.js";
import { ThinkTagFilter, withoutThinkTags } from "../../src/runtime/llm/think-tags.js";
import { withLegalNames } from "../../src/runtime/llm/tool-names.js";
import { CURRENT_MODELS } from "../../src/runtime/llm/vendors/models.js";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { createLogger } from "../../src/system/log.js";
import { testAgent } from "../../src/testing.js";
import { logged } from "../support/basics.js";
import { call, testMesh, text } from "../support/mesh.js";
import { errorBody, strictVendor, THOUGHT, twoRounds } from "../support/strict/vendor.js";
import { collect, startConsumer, startProvider } from "../support/vendor.js";

const { claude, gpt, gemini, bedrock } = CURRENT_MODELS;
const MODELS = [
  { model: `anthropic/${claude}` },
  { model: "anthropic/claude-haiku-4-5" },
  { model: `openai/${gpt}`, api: "responses" },
  { model: "azure/my-deployment" },
  { model: `gemini/${gemini}` },
  { model: `vertex_ai/${gemini}` },
  { model: `bedrock/${bedrock}` },
  { model: "deepseek/deepseek-flash" },
  { model: "openai/deepseek-flash" },
  { model: `openai/${gemini}` },
  { model: `openrouter/anthropic/${claude}` },
  { model: `litellm/${claude}` },
  { model: "ollama/qwen3" },
];
const TUNED = { reasoning_effort: "medium", prompt_caching: true, temperature: 0.3 };
const COUNT = { spec: { function: { name: "count", parameters: {} } }, run: async ({ args }) => args.n };

/** A vendor's client and its stand-in, with no mesh between. */
async function connect(options, script = undefined) {
  const vendor = await strictVendor(script);
  const model = await openVendor({ baseUrl: vendor.url, apiKey: "sk-test", ...options }, {}, createLogger("info"));
  return { vendor, model: withLegalNames(model) };
}

async function converse(model, { streaming = false, params = TUNED, tools = [COUNT] } = {}) {
  const messages = [
    { role: "system", content: "Be brief." },
    { role: "user", content: "Count" },
  ];
  const conversation = new Conversation(messages, { model, tools: () => tools, params, streaming });
  const run = conversation.run(5);
  const answer = streaming ? (await collect(run)).join("") : await finish(run);
  return { answer, meta: conversation.meta };
}

describe.each(MODELS)("$model", (options) => {
  test.each([false, true])("gets its reasoning back through two rounds, streaming: %s", async (streaming) => {
    const { vendor, model } = await connect(options);
    const { answer, meta } = await converse(model, { streaming });
    expect(answer).toBe("Got 1 and 2");
    expect(meta).toMatchObject({ inputTokens: 30, outputTokens: 15, cachedTokens: 12, finishReason: "stop" });
    expect(meta.reasoningTokens).toBe(/^(anthropic|bedrock)/.test(options.model) ? 0 : 6);
    expect(vendor.sent.map(({ key }) => key)).toEqual(["sk-test", "sk-test", "sk-test"]);
    const handedBack = [`${THOUGHT} 1`, vendor.sign("call"), vendor.sign("reasoning")];
    expect(handedBack.some((trace) => JSON.stringify(vendor.sent[2].body).includes(trace))).toBe(true);
  });

  test("takes over a loop from another vendor, and sees none of its reasoning", async () => {
    const first = await connect(MODELS[/^anthropic/.test(options.model) ? 4 : 0]);
    const { vendor, model } = await connect(options);
    const { answer } = await converse((turn) => (turn.messages.length < 3 ? first.model(turn) : model(turn)));
    expect(answer).toBe("Got 1 and 2");
    expect(vendor.sent).toHaveLength(2);
    for (const trace of [`${THOUGHT} 0`, first.vendor.sign("call"), first.vendor.sign("redacted")]) {
      expect(JSON.stringify(vendor.sent)).not.toContain(trace);
    }
  });

  test.each([false, true])("says how it ended, streaming: %s", async (streaming) => {
    const { vendor, model } = await connect(options);
    const endWith = (step) => {
      vendor.script = () => step;
      return converse(model, { streaming }).catch((error) => error);
    };
    expect(await endWith({ text: "Half", end: "length" })).toMatchObject({
      answer: "Half",
      meta: { finishReason: "length" },
    });
    expect(await endWith({ text: "No.", end: "refusal" })).toMatchObject({ code: "LLM_REFUSED", rawContent: "No." });
    const incomplete = (finishReason) => ({ code: "LLM_INCOMPLETE_ANSWER", finishReason });
    expect(await endWith({ thinking: THOUGHT, end: "length" })).toMatchObject(incomplete("length"));
    expect(await endWith({ call: ["count", {}], end: "length" })).toMatchObject(incomplete("length"));
    expect(await endWith({ end: "abnormal" })).toMatchObject(incomplete("other"));
  });
});

test.each([
  [MODELS[0], "medium", { thinking: { type: "adaptive" }, output_config: { effort: "medium" } }],
  [MODELS[0], "none", { output_config: { effort: "low" } }],
  [MODELS[1], "low", { thinking: { type: "enabled", budget_tokens: 2048 } }],
  [MODELS[2], "high", { reasoning: { effort: "high" }, store: false, tools: [{ strict: false }] }],
  [MODELS[4], "max", { generationConfig: { thinkingConfig: { thinkingLevel: "high" } } }],
  [{ model: "gemini/gemini-2.5-flash" }, "none", { generationConfig: { thinkingConfig: { thinkingBudget: 0 } } }],
  [
    MODELS[6],
    "low",
    { additionalModelRequestFields: { thinking: { type: "adaptive" }, output_config: { effort: "low" } } },
  ],
  [MODELS[7], "low", { reasoning_effort: "low" }],
])("%o is told the effort %s in its own terms", async (options, reasoning_effort, expected) => {
  const { vendor, model } = await connect(options, () => ({ text: "Hi" }));
  await converse(model, { params: { reasoning_effort } });
  expect(vendor.sent[0].body).toMatchObject(expected);
  expect(JSON.stringify(vendor.sent[0].body)).not.toMatch(/cache_control|cachePoint/);
});

test.each([MODELS[0], MODELS[6]])("$model caches the system prompt and the last message", async (options) => {
  const { vendor, model } = await connect(options);
  await converse(model);
  const { system, messages } = vendor.sent[2].body;
  const marks = [system, ...messages].map((part) => /cache_control|cachePoint/.test(JSON.stringify(part)));
  expect(marks).toEqual([true, false, false, false, false, true]);
  expect(logged()).toMatch(/temperature/);
});

test.each([MODELS[0], MODELS[4], MODELS[6]])("$model is shown legal names for parameters", async (options) => {
  const { model } = await connect(options, ({ results, tools: [[name, { properties, required }]] }) => {
    const [inner] = Object.keys(properties.page.properties);
    return results.length > 0
      ? { text: "Done" }
      : { thinking: THOUGHT, call: [name, { [required[0]]: 5, page: { [inner]: "$top" } }] };
  });
  const page = { type: "object", properties: { "ids[]": { type: "string" } } };
  const parameters = { type: "object", properties: { $top: { type: "number" }, page }, required: ["$top"] };
  const run = vi.fn(async () => "ok");
  await converse(model, { tools: [{ spec: { function: { name: "list", parameters } }, run }] });
  expect(run.mock.calls[0][0].args).toEqual({ $top: 5, page: { "ids[]": "$top" } });
});

test.each([false, true])("a refusal without text is a refusal, streaming: %s", async (streaming) => {
  const { model } = await connect(MODELS[2], () => ({ end: "refusal" }));
  await expect(converse(model, { streaming })).rejects.toMatchObject({ code: "LLM_REFUSED", rawContent: "" });
});

test.each([false, true])("a normal ending without text is an empty answer, streaming: %s", async (streaming) => {
  const { model } = await connect(MODELS[2], () => ({}));
  expect(await converse(model, { streaming })).toMatchObject({ answer: "", meta: { finishReason: "stop" } });
});

test("too many tools for the chat API are an error that lets another provider try", async () => {
  const { vendor, model } = await connect({ model: "openai/gpt-4.1" });
  const tools = Array.from({ length: 129 }, (_, n) => ({ spec: { function: { name: `t${n}` } } }));
  await expect(converse(model, { tools })).rejects.toMatchObject({
    reason: "refused",
    message: expect.stringContaining("takes 128 tools"),
  });
  expect(vendor.sent).toEqual([]);
});

test("reasoning that another account of the vendor signed is dropped once that is refused", async () => {
  const [first, second] = [await connect(MODELS[2]), await connect(MODELS[2], () => ({ text: "Done" }))];
  const { answer } = await converse((turn) => (turn.messages.length < 3 ? first : second).model(turn));
  expect(answer).toBe("Done");
  expect(second.vendor.broken.splice(0)).toEqual(["The encrypted content could not be verified"]);
});

test("a server that turns out to need reasoning_content on another model's calls gets a blank", async () => {
  const first = await connect(MODELS[0]);
  const second = await connect({ model: "local/m" }, ({ body }) =>
    body.messages[2].reasoning_content
      ? { text: "Done" }
      : { status: 400, body: errorBody("Missing reasoning_content") },
  );
  expect((await converse((turn) => (turn.messages.length < 3 ? first : second).model(turn))).answer).toBe("Done");
});

test("Bedrock answers with its own model when asked for one by Anthropic's name", async () => {
  const { model } = await connect(MODELS[6], () => ({ text: "Hi" }));
  const answeredBy = async (wanted) => (await converse(model, { params: { model: wanted } })).meta.model;
  expect(await answeredBy(claude)).toBe(MODELS[6].model);
  expect(await answeredBy("amazon.nova-pro-v1:0")).toBe("bedrock/amazon.nova-pro-v1:0");
});

const RETRY_INFO = { "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "41.5s" };

test.each([
  [MODELS[0], 400, errorBody("You have reached your specified API usage limits."), { reason: "refused" }],
  [MODELS[2], 429, errorBody("You exceeded your quota.", { code: "insufficient_quota" }), { reason: "refused" }],
  [MODELS[4], 429, errorBody("Slow down.", { details: [RETRY_INFO] }), { reason: "rate_limited", retryAfter: 41.5 }],
  [MODELS[6], 429, { message: "Too many tokens." }, { reason: "rate_limited" }],
])("the error of %o with HTTP %i is understood", async (options, status, body, expected) => {
  const { model } = await connect(options, () => ({ status, body }));
  await expect(converse(model)).rejects.toMatchObject(expected);
});

test("Bedrock signs its requests with the agent's own credentials", async () => {
  const vendor = await strictVendor();
  const env = { AWS_ACCESS_KEY_ID: "AKID", AWS_SECRET_ACCESS_KEY: "secret", AWS_SESSION_TOKEN: "session" };
  const where = { AWS_REGION: "eu-west-1", AWS_ENDPOINT_URL_BEDROCK_RUNTIME: vendor.url };
  await converse(await openVendor(MODELS[6], { ...env, ...where }, createLogger("info")));
  expect(vendor.sent[0].headers.authorization).toMatch(/^AWS4-HMAC-SHA256 Credential=AKID\/\d+\/eu-west-1\/bedrock\//);
  expect(vendor.sent[0].headers["x-amz-security-token"]).toBe("session");
});

describe("reasoning between tags", () => {
  test.each([
    ["<think>hm {}</think>\n\nYes", "Yes"],
    ["\n<thinking>a</thinking><thought>b</thought>Yes", "Yes"],
    ["[THINK]hm[/THINK]Yes", "Yes"],
    ["<think>never closed", ""],
    [" Write <think>a</think>", " Write <think>a</think>"],
    ["<th>cell</th>", "<th>cell</th>"],
    ["<", "<"],
  ])("%j leaves %j, however it is cut into pieces", (written, answer) => {
    expect(withoutThinkTags(written)).toBe(answer);
    fc.assert(
      fc.property(fc.array(fc.nat(written.length)), (cuts) => {
        const ends = [...cuts.sort((a, b) => a - b), written.length];
        const filter = new ThinkTagFilter();
        const pieces = ends.map((end, n) => filter.push(written.slice(ends[n - 1] ?? 0, end)));
        expect(pieces.join("") + filter.end()).toBe(answer);
      }),
    );
  });

  test.each([false, true])("goes back to its model as it was written, streaming: %s", async (streaming) => {
    const { vendor, model } = await connect({ model: "local/m" }, ({ results }) =>
      results.length > 0 ? { text: "<think>b</think>Done" } : { text: "<think>a</think>", call: ["count", { n: 1 }] },
    );
    expect((await converse(model, { streaming })).answer).toBe("Done");
    expect(vendor.sent[1].body.messages[2].content).toBe("<think>a</think>");
  });

  test.each([
    ["Let me see.\n</think>\n\nYes", "Yes"],
    ["Close it with `</think>`.", "Close it with `</think>`."],
  ])("with only a closing tag, %j leaves %j", async (written, answer) => {
    expect((await converse((await connect({ model: "local/m" }, () => ({ text: written }))).model)).answer).toBe(
      answer,
    );
  });
});

describe("through the mesh", () => {
  test("reasoning survives the way to the consumer, and a provider of MCP Mesh's is sent none", async () => {
    const net = await testMesh();
    const vendor = await strictVendor();
    await net.agent("math", { name: "count", execute: ({ n }) => n });
    await startProvider(net, "first", vendor, MODELS[0]);
    const theirs = await net.fake("theirs", { capability: "llm", function_name: "chat" }, ({ reply }) =>
      reply(text('{"content": "<think>hm</think>Theirs"}')),
    );
    const { llm } = await startConsumer(net, {
      provider: { tags: ["+first"] },
      filter: ["count"],
      promptCaching: true,
    });
    expect(await llm("Count")).toBe("Got 1 and 2");
    expect((await collect(llm.stream("Count"))).join("")).toBe("Got 1 and 2");
    expect(llm.meta).toMatchObject({ finishReason: "stop", cachedTokens: 12 });

    vendor.script = (turn) => (turn.results.length > 0 ? { status: 503 } : twoRounds(turn));
    expect(await llm("Count")).toBe("Theirs");
    expect(JSON.stringify(theirs.requests[0].body.params.arguments)).not.toMatch(/_mesh|musing|caching/);
  });

  test("a fake model can be cut short too", async () => {
    const agent = mesh({ name: "faked", autoRun: false });
    agent.addLlmTool({ name: "ask", provider: {}, returns: z.string(), execute: (_, { llm }) => llm("Go") });
    const { tool } = await testAgent(agent, {}, { model: [{ cutShort: "Once upon" }] });
    await expect(tool("ask")({})).rejects.toThrow("cut short");
  });

  test.each(["whole", "streamed"])("text that was cut short is %s with a warning", async (how) => {
    const agent = mesh({ name: "faked", autoRun: false });
    const execute = async (_, { llm }) => (how === "whole" ? llm("Go") : (await collect(llm.stream("Go"))).join(""));
    agent.addLlmTool({ name: how, provider: {}, execute });
    const { tool } = await testAgent(agent, {}, { model: ["All", { cutShort: "Once upon" }] });
    expect(await tool(how)({})).toBe("All");
    expect(logged()).not.toContain("cut short");
    expect(await tool(how)({})).toBe("Once upon");
    expect(logged()).toContain(`${how}: the model's answer was cut short`);
  });

  test("the model is told what a string's schema says, and answers in prose", async () => {
    const vendor = await strictVendor(() => ({ text: '"Un étang"' }));
    const told = async (returns, more = {}) => {
      const agent = mesh({ name: "poet", autoRun: false });
      const direct = { provider: "openai", model: "gpt-4o", baseUrl: vendor.url, apiKey: "sk-test" };
      agent.addLlmTool({ name: "ask", ...direct, returns, ...more, execute: (_, { llm }) => llm("Go") });
      expect(await (await testAgent(agent)).tool("ask")({})).toBe('"Un étang"');
      const { messages, response_format } = vendor.sent.at(-1).body;
      expect(response_format).toBeUndefined();
      return messages.find(({ role }) => role === "system")?.content;
    };
    const haiku = z.string().describe("A haiku in French").max(50);
    expect(await told(haiku, { systemPrompt: "Be calm." })).toMatch(/^Be calm.\n\n.*A haiku in French.*at most 50 /s);
    expect(await told(z.string().min(2).regex(/Un/).regex(/tang/))).toMatch(/at least 2 .*\/Un\/.*\/tang\//s);
    expect(await told(z.string())).toBeUndefined();
    expect(await told(haiku, { outputMode: "text" })).toBeUndefined();
  });

  test("endings are typed errors, and a part is never a typed answer", async () => {
    const net = await testMesh();
    const vendor = await strictVendor();
    const provider = await startProvider(net, "first", vendor, MODELS[0]);
    const list = (await startConsumer(net, { returns: z.array(z.number()) })).llm;
    const prose = (await startConsumer(net, { returns: z.string() })).llm;
    const ask = (llm, step) => {
      vendor.script = () => step;
      return llm("Go").catch((error) => error);
    };
    expect(await ask(list, { text: "[[1, 2], [3", end: "length" })).toBeInstanceOf(ResponseParseError);
    expect(await ask(prose, { text: "Once upon", end: "length" })).toMatchObject({ rawContent: "Once upon" });
    expect(await ask(prose, { text: "Once upon", end: "abnormal" })).toBeInstanceOf(ResponseParseError);
    expect(await ask(prose, { text: "No.", end: "refusal" })).toBeInstanceOf(ModelRefusalError);
    expect(prose.meta.totalTokens).toBe(15);
    expect(await ask(prose, { end: "length" })).toBeInstanceOf(IncompleteAnswerError);
    expect(vendor.sent).toHaveLength(5);
    vendor.script = () => ({ text: '{"a": {}', end: "length" });
    const request = {
      messages: [{ role: "user", content: "Go" }],
      model_params: { output_schema: { type: "object" } },
    };
    await expect(call(provider, "process_chat", { request })).rejects.toThrow("cut short");
    for (const answer of ["See note [1] for details", "42", '"Quoted"', '{"a": 1}']) {
      expect(await ask(prose, { text: answer })).toBe(answer);
    }
  });
});
