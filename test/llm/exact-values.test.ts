// Long numbers and structured data, between a model and its tools.
import { AwsV4Signer } from "aws4fetch";
import { describe, expect, test } from "vitest";
import { ResponseParseError, z } from "../../src/index.js";
import { ExactNumber, writeJson } from "../../src/protocol/exact-json.js";
import { finish } from "../../src/runtime/llm/chat.js";
import { Conversation } from "../../src/runtime/llm/conversation.js";
import { compileInline } from "../../src/runtime/llm/prompts/prompt.js";
import { withExactAnswers } from "../../src/runtime/llm/vendors/exact-numbers.js";
import { CURRENT_MODELS } from "../../src/runtime/llm/vendors/models.js";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { outboundStep } from "../../src/runtime/middleware.js";
import { createLogger } from "../../src/system/log.js";
import { PNG } from "../media/support.js";
import { logged } from "../support/basics.js";
import { call, testMesh, text } from "../support/mesh.js";
import { strictVendor, THOUGHT } from "../support/strict/vendor.js";
import { collect, startConsumer, startProvider } from "../support/vendor.js";

const { claude, gpt, gemini, bedrock } = CURRENT_MODELS;
const ID = 1234567890123456789n;
const ARGS = { id: ID, more: [new ExactNumber("0.12345678901234567890123"), -(10n ** 30n), 1.5] };
const WRITTEN = writeJson(ARGS);

const callOnce =
  (args) =>
  ({ results, tools }) =>
    results.length > 0 ? { text: `Got ${results[0]}` } : { thinking: THOUGHT, call: [tools[0][0], args] };

async function converse(model, streaming = false) {
  const parameters = { properties: { id: { type: "integer", maximum: 2n ** 64n - 1n } } };
  const tools = [{ spec: { function: { name: "echo", parameters } }, run: async ({ args }) => args }];
  const run = new Conversation([{ role: "user", content: "Hi" }], {
    model,
    tools: () => tools,
    params: {},
    streaming,
  }).run(3);
  return streaming ? (await collect(run)).join("") : finish(run);
}

describe("a number that a double cannot hold", () => {
  describe.each([
    { model: `anthropic/${claude}` },
    { model: `openai/${gpt}`, api: "responses" },
    { model: `azure/${gpt}` },
    { model: "openai/gpt-4o" },
    { model: `gemini/${gemini}` },
    { model: `vertex_ai/${gemini}` },
    { model: `bedrock/${bedrock}` },
    { model: "deepseek/deepseek-flash" },
  ])("at $model", (options) => {
    test.each([false, true])(
      "is the same in the call, the result and the history, streaming: %s",
      async (streaming) => {
        const vendor = await strictVendor(callOnce(ARGS));
        const model = await openVendor(
          { baseUrl: vendor.url, apiKey: "sk-test", ...options },
          {},
          createLogger("info"),
        );
        expect(await converse(model, streaming)).toBe(`Got ${WRITTEN}`);
        const sent = vendor.sent[1].text.replaceAll('\\"', '"');
        expect(sent.split(WRITTEN)).toHaveLength(3);
        // Google's client sends no bounds.
        expect(sent.includes('"maximum":18446744073709551615')).toBe(!options.model.includes("gemini"));
      },
    );
  });

  test("is in the body that is signed for Bedrock", async () => {
    const vendor = await strictVendor(callOnce(ARGS));
    const env = { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "secret", AWS_SESSION_TOKEN: "token" };
    await converse(await openVendor({ model: `bedrock/${bedrock}:0`, baseUrl: vendor.url }, env, createLogger("info")));
    const { path, headers, text: body } = vendor.sent[1];
    const keys = {
      accessKeyId: "id",
      secretAccessKey: "secret",
      sessionToken: "token",
      service: "bedrock",
      region: "us-east-1",
    };
    const signer = new AwsV4Signer({ ...keys, url: vendor.url + path, body, datetime: headers["x-amz-date"] });
    expect(headers.authorization).toBe(await signer.authHeader());
    expect(body).toContain(WRITTEN);
  });

  test("is marked wherever a stream is cut, and only in arguments", async () => {
    const event = Buffer.from(`data: {"p":-0.12345678901234567891,"args":{"猫":${ID}}}\r\n\r\n`);
    const send = withExactAnswers(
      async () => new Response(ReadableStream.from([...event].map((byte) => Uint8Array.of(byte)))),
    );
    const read = await (await send("http://vendor")).text();
    expect(read).toMatch(new RegExp(`^data: {"p":-0.12345678901234568,"args":{"猫":"[\\w-]+:${ID}"}}\r\n\r\n$`));
  });

  test("crosses the mesh, whichever side runs the loop", async () => {
    const net = await testMesh();
    const vendor = await strictVendor(callOnce({ id: ID }));
    const bank = await net.agent("bank", { name: "next", execute: ({ id }) => ({ id: id + 1n }) });
    const provider = await startProvider(net, "provider", vendor, { model: `gemini/${gemini}` });
    const { llm } = await startConsumer(net, { filter: ["next"] });
    const expected = 'Got {"id":1234567890123456790}';
    expect([await llm("Hi"), (await collect(llm.stream("Hi"))).join("")]).toEqual([expected, expected]);
    const request = {
      messages: [{ role: "user", content: "Hi" }],
      tools: [{ function: { name: "next", _mesh_endpoint: bank.url } }],
    };
    expect((await call(provider, "process_chat", { request })).content).toBe(expected);
  });

  test.each([
    ["reads", (args) => args, '{"a":N,"list":[{"a":"N"},{"b":N}]}'],
    ["copies", (args) => ({ ...structuredClone(args), note: args.a }), '{"a":N,"list":[{"a":"N"},{"b":N}],"note":"N"}'],
    ["moves", ({ list }) => ({ inner: list.slice(1) }), '{"inner":[{"b":N}]}'],
    ["changes", ({ a }) => ({ a: a.slice(0, 4) }), '{"a":"0.12"}'],
  ])("stays a number if it is left alone by middleware that %s the arguments", async (_what, change, expected) => {
    const [long] = ARGS.more;
    const step = outboundStep((call, next) => {
      call.args = change(call.args);
      return next();
    });
    const args = { a: long, list: [{ a: long.text }, { b: long }] };
    const sent = await step((call) => writeJson(call.args))({ args, headers: {} });
    expect(sent).toBe(expected.replaceAll("N", long.text));
  });

  test("is a bigint in a typed answer, or an error", async () => {
    const net = await testMesh();
    const vendor = await strictVendor(() => ({ text: `{"id":${ID}}` }));
    await startProvider(net, "provider", vendor);
    const ask = async (id) =>
      (await startConsumer(net, { returns: z.object({ id }) })).llm("Hi").catch((error) => error);
    expect(await ask(z.coerce.bigint())).toEqual({ id: ID });
    expect(await ask(z.number())).toBeInstanceOf(ResponseParseError);
    vendor.script = () => ({ text: '{"id":0.12345678901234567890123}' });
    expect((await ask(z.number())).message).toContain("is not rounded");
  });

  test("is exact in a typed answer that Claude gives as a tool call", async () => {
    const vendor = await strictVendor(() => ({ call: ["json", ARGS] }));
    const model = await openVendor(
      { model: "anthropic/claude-3-haiku", baseUrl: vendor.url, apiKey: "k" },
      {},
      createLogger("info"),
    );
    const params = { output_schema: { type: "object", properties: { id: { type: "integer" } } } };
    expect((await finish(model({ messages: [{ role: "user", content: "Hi" }], tools: [], params }))).content).toBe(
      WRITTEN,
    );
  });

  test.each(["{{id}} {{json huge}}", "{{ id | string }} {{ huge }}"])("is exact in the prompt %s", async (source) => {
    expect((await compileInline(source, "ask"))({ id: ID, huge: 10n ** 40n })).toContain(`${ID} `);
    expect((await compileInline(source, "ask"))({ id: ID, huge: 10n ** 40n })).toContain(`${10n ** 40n}`);
  });
});

describe("a tool's result", () => {
  /** Gives a function that has the tool answer with a result, and gives what the model is shown of it. */
  async function setUp(middleware = undefined) {
    const net = await testMesh();
    const vendor = await strictVendor(callOnce({}));
    let result: unknown;
    await net.fake("server", { capability: "read" }, ({ response }) =>
      response.end(writeJson({ jsonrpc: "2.0", id: 1, result })),
    );
    await startProvider(net, "provider", vendor);
    const { agent, llm } = await startConsumer(net, { filter: ["read"] });
    if (middleware) {
      agent.useOutbound((call, next) => (call.capability === "read" ? middleware(next) : next()));
    }
    const shown = async (given) => {
      result = given;
      return (await llm("Hi")).slice("Got ".length);
    };
    return { shown, llm, vendor };
  }

  test("has its structured data beside its text, unless that says the same", async () => {
    const { shown, llm, vendor } = await setUp();
    const structured = (said, structuredContent) => shown({ ...text(said), structuredContent });
    expect(await structured("Found 1", ARGS)).toBe(`Found 1\n${WRITTEN}`);
    expect(await structured('{"b": 2, "a": 1}', { a: 1, b: 2 })).toBe('{"b":2,"a":1}');
    expect(await structured(WRITTEN, ARGS)).toBe(WRITTEN);
    expect(await structured("1.10", { content: "1.10" })).toBe("1.10");
    expect(await structured("1.10", undefined)).toBe("1.10");
    expect(await structured("one", { result: ["one"] })).toBe('["one"]');
    expect(await shown({ content: [], structuredContent: { a: 1 } })).toBe('{"a":1}');
    expect(logged()).not.toContain("rounded");

    const image = { type: "image", data: PNG.toString("base64"), mimeType: "image/png" };
    expect(await shown({ content: [image], structuredContent: { width: 1, png: image.data } })).toMatch(
      /\n{"width":1,"png":"\[the file above]"}$/,
    );
    const failed = { content: [...text("No button").content, image], structuredContent: { page: 2 }, isError: true };
    expect(await shown(failed)).toMatch(/^{"error":"No button"}\n.*\n{"page":2}$/s);
    expect(vendor.sent.at(-1).files).toMatchObject([{ data: PNG }]);
    expect(llm.meta.toolCalls).toEqual([{ name: "read", success: false }]);
  });

  test("is a plain value to middleware, and what that hides stays hidden", async () => {
    const seen = [];
    const { shown } = await setUp(async (next) => {
      const value = await next();
      seen.push(structuredClone(value));
      delete value.secret;
    });
    expect(await shown({ ...text('{"a":1}'), structuredContent: { a: 1, b: 2 } })).toBe('{"a":1}\n{"a":1,"b":2}');
    expect(await shown({ ...text('{"a":1,"secret":2}'), structuredContent: { secret: 2, b: 2 } })).toBe('{"a":1}');
    expect(seen).toEqual([{ a: 1 }, { a: 1, secret: 2 }]);
  });
});
