import { Client as ModernClient, StreamableHTTPClientTransport as ModernTransport } from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ElicitRequestSchema, ResourceUpdatedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { mesh as api, OutcomeUnknownError, TimeoutError, ToolError, z } from "../../src/index.js";
import * as fastPath from "../../src/runtime/serving/mcp/fast-path.js";
import * as plainCall from "../../src/runtime/serving/mcp/plain-call.js";
import { gate, http, MCP_HEADERS, skippableTime, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { scriptedServer } from "../support/scripted-server.js";

const IMAGE = { type: "image", data: "AAEC", mimeType: "image/png" };

async function library() {
  const mesh = await testMesh();
  await mesh.agent("clock", { name: "clock", execute: () => "noon" });
  const agent = mesh
    .create("library")
    .addTool({
      name: "add",
      description: "Adds",
      parameters: z.object({ a: z.number(), b: z.number().default(1) }),
      execute: ({ a, b }) => a + b,
    })
    .addTool({ name: "echo", execute: ({ value }) => value })
    .addTool({ name: "fail", execute: () => Promise.reject(new Error("broken")) })
    .addTool({ name: "picture", execute: () => api.content("A picture:", IMAGE) })
    .addTool({ name: "point", outputSchema: z.object({ x: z.number() }), execute: ({ x }) => ({ x }) })
    .addTool({ name: "count", outputSchema: z.number(), execute: () => 3 })
    .addTool({
      name: "spell",
      async *execute({ chunks = ["a", "1"], fail }) {
        await api.context().progress(0, 2, "warming up");
        yield* chunks;
        if (fail) {
          throw new Error("ran dry");
        }
      },
    })
    .addResource({ name: "logo", uri: "lib://logo", mimeType: "image/png", execute: () => new Uint8Array([0, 1, 2]) })
    .addResource({
      name: "book",
      uri: "lib://books/{title}",
      capability: "books",
      dependencies: ["clock"],
      execute: async ({ title }, clock) => (title === "none" ? undefined : { title, at: await clock() }),
    })
    .addPrompt({
      name: "review",
      capability: "review",
      parameters: z.object({ title: z.string().describe("The book") }),
      dependencies: ["clock"],
      complete: { title: (typed) => [`${typed}mma`] },
      execute: async ({ title }, clock) => `Review ${title} by ${await clock()}`,
    });
  await agent.start();
  return { mesh, agent, url: new URL(`${agent.url}/mcp`) };
}

async function connected(client, transport) {
  await client.connect(transport);
  onTestFinished(() => client.close());
  return client;
}
const INFO = { name: "test", version: "1" };

describe.each([
  ["2025", (url) => connected(new Client(INFO), new StreamableHTTPClientTransport(url))],
  [
    "2026",
    (url) =>
      connected(
        new ModernClient(INFO, { versionNegotiation: { mode: { pin: "2026-07-28" } } }),
        new ModernTransport(url),
      ),
  ],
])("the official %s client", (_revision, connect) => {
  it("lists and calls tools", async () => {
    const client = await connect((await library()).url);
    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name)).toEqual(["add", "echo", "fail", "picture", "point", "count", "spell"]);
    expect(tools[0]).toMatchObject({ description: "Adds", inputSchema: { required: ["a"] } });

    const call = (name, args) => client.callTool({ name, arguments: args });
    expect((await call("add", { a: 2 })).content).toEqual([{ type: "text", text: "3" }]);
    expect((await call("picture")).content[1]).toEqual(IMAGE);
    expect((await call("point", { x: 1 })).structuredContent).toEqual({ x: 1 });
    expect((await call("count")).structuredContent).toEqual({ result: 3 });
    expect(await call("point", { x: "1" })).toMatchObject({
      isError: true,
      content: [{ text: expect.stringContaining("breaks its outputSchema: x") }],
    });
    await expect(call("ad")).rejects.toThrow('Did you mean "add"?');
  });

  it("reads resources and gets prompts", async () => {
    const client = await connect((await library()).url);
    expect((await client.listResources()).resources).toMatchObject([{ uri: "lib://logo" }]);
    expect((await client.listResourceTemplates()).resourceTemplates).toMatchObject([
      { uriTemplate: "lib://books/{title}" },
    ]);
    expect((await client.readResource({ uri: "lib://logo" })).contents).toEqual([
      { uri: "lib://logo", mimeType: "image/png", blob: "AAEC" },
    ]);
    expect((await client.readResource({ uri: "lib://books/A%20B" })).contents[0].text).toBe(
      '{"title":"A B","at":"noon"}',
    );
    await expect(client.readResource({ uri: "lib://books/none" })).rejects.toThrow("not found");

    expect((await client.listPrompts()).prompts[0].arguments).toEqual([
      { name: "title", description: "The book", required: true },
    ]);
    expect((await client.getPrompt({ name: "review", arguments: { title: "Emma" } })).messages[0].content.text).toBe(
      "Review Emma by noon",
    );
    await expect(client.getPrompt({ name: "review" })).rejects.toMatchObject({ code: -32_602 });
    const { completion } = await client.complete({
      ref: { type: "ref/prompt", name: "review" },
      argument: { name: "title", value: "E" },
    });
    expect(completion.values).toEqual(["Emma"]);
  });
});

it("gives a client that can be asked a session, with elicitation and subscriptions", async () => {
  const { agent, url } = await library();
  const requestedSchema = { type: "object", properties: { name: { type: "string" } } };
  agent.addTool({
    name: "ask",
    execute: async () => (await api.context().elicit({ message: "Who?", requestedSchema })).content.name,
  });
  const client = new Client(INFO, { capabilities: { elicitation: {} } });
  const updated = vi.fn();
  const skip = skippableTime();
  // The user takes longer than the MCP library would wait.
  client.setRequestHandler(ElicitRequestSchema, () =>
    skip(90).then(() => ({ action: "accept", content: { name: "Ada" } })),
  );
  client.setNotificationHandler(ResourceUpdatedNotificationSchema, ({ params }) => updated(params.uri));
  await connected(client, new StreamableHTTPClientTransport(url));

  expect((await client.callTool({ name: "ask" }, undefined, { timeout: 600_000 })).content[0].text).toBe("Ada");
  await client.subscribeResource({ uri: "lib://logo" });
  await expect.poll(() => agent.resourceUpdated("lib://logo") ?? updated.mock.lastCall).toEqual(["lib://logo"]);
  expect(
    (await http(url, { body: toolCall("add"), headers: { ...MCP_HEADERS, "mcp-session-id": "from-before-a-restart" } }))
      .status,
  ).toBe(404);
});

it("answers on the fast path exactly as the SDK does", async () => {
  const { url } = await library();
  const add = toolCall("add", { a: 1 });
  const plain = [
    ...[
      add,
      toolCall("add", { a: "x" }),
      toolCall("fail"),
      toolCall("picture"),
      toolCall("point", { x: 1 }),
      toolCall("count"),
    ],
    ...[null, "", "42", [], { a: 0 }].map((value) => toolCall("echo", { value })),
    ...[
      toolCall("spell"),
      toolCall("spell", {}, { progressToken: "p" }),
      toolCall("spell", { fail: true }, { progressToken: 0 }),
    ],
    ...[toolCall("book", { title: "x" }), { ...add, id: "text" }, { ...add, params: { name: "echo" } }],
  ].map((body) => ({ body }));
  plain.push({
    body: add,
    headers: { "mcp-protocol-version": "2025-06-18", "content-type": "application/json; charset=utf-8" },
  });
  const doubtful = [
    ...[
      { accept: "application/json" },
      { "content-type": "text/plain" },
      { "mcp-protocol-version": "1999-01-01" },
      { "mcp-protocol-version": "2026-07-28" },
    ].map((headers) => ({ body: add, headers })),
    ...[
      toolCall("absent"),
      toolCall("logo"),
      toolCall("add", []),
      toolCall("add", null),
      toolCall("add", {}, { progressToken: {} }),
    ].map((body) => ({ body })),
    ...[
      { ...add, id: null },
      { ...add, id: 1.5 },
      { ...add, id: undefined },
      { ...add, jsonrpc: "1.0" },
      { ...add, extra: 1 },
      [add],
      "{",
    ].map((body) => ({ body })),
  ];
  const ask = async ({ body, headers }) => {
    const { status, text, json } = await http(url, { body, headers: { ...MCP_HEADERS, ...headers } });
    return {
      status,
      messages: json ? [json] : [...text.matchAll(/^data: (.+)$/gm)].map(([, data]) => JSON.parse(data)),
    };
  };

  const served = vi.spyOn(fastPath, "answerPlainCall");
  const fast = [];
  const taken = [];
  for (const request of [...plain, ...doubtful]) {
    served.mockClear();
    fast.push(await ask(request));
    taken.push(served.mock.calls.length > 0);
  }
  expect(taken).toEqual([...plain.map(() => true), ...doubtful.map(() => false)]);

  vi.spyOn(plainCall, "asPlainCall").mockReturnValue(undefined);
  for (const [n, request] of [...plain, ...doubtful].entries()) {
    expect(fast[n], JSON.stringify(request)).toEqual(await ask(request));
  }
});

describe("a proxy", () => {
  it("speaks the rest of MCP to its provider", async () => {
    const { mesh, agent } = await library();
    const proxy = await mesh.proxy("add");
    expect({ ...proxy }).toMatchObject({
      capability: "add",
      functionName: "add",
      endpoint: agent.url,
      isAvailable: true,
    });
    expect(await proxy.invoke({ a: 1, b: 2 })).toBe(3);
    expect(await proxy.callTool("picture")).toEqual(api.content("A picture:", IMAGE));
    expect((await proxy.listTools())[0].name).toBe("add");
    expect(await proxy.listResources()).toMatchObject([{ name: "logo" }]);
    expect(await proxy.readResource("lib://logo")).toMatchObject([{ blob: "AAEC" }]);
    expect(await proxy.listPrompts()).toMatchObject([{ name: "review" }]);
    expect(await proxy.getPrompt("review", { title: "Emma" })).toMatchObject([
      { role: "user", content: { text: "Review Emma by noon" } },
    ]);
    await expect(proxy.readResource("lib://absent")).rejects.toBeInstanceOf(ToolError);
    await agent.stop();
    await expect.poll(() => proxy.isAvailable).toBe(false);
  });

  async function proxyTo(script, options = {}) {
    const [mesh, server] = [await testMesh(), await scriptedServer(script)];
    await mesh.register("far", [{ function_name: "t", capability: "t" }], { http_port: server.port });
    return { server, proxy: await mesh.proxy({ capability: "t", timeout: 600, ...options }) };
  }

  it("shakes hands afresh when its session is not known, and only once", async () => {
    const { server, proxy } = await proxyTo({
      "tools/list": ({ response, reply, count }) =>
        count === 2 ? reply({ tools: [] }) : response.writeHead(404).end(),
    });
    expect(await proxy.listTools()).toEqual([]);
    await expect(proxy.listTools()).rejects.toThrow("is unavailable");
    expect(server.counts).toMatchObject({ initialize: 4, "tools/list": 4 });
  });

  it.each(["end", "destroy"])("gives up on an answer whose stream stops early (%s)", async (stop) => {
    const { proxy } = await proxyTo({ "tools/list": ({ cutShort }) => cutShort(stop) });
    await expect(proxy.listTools()).rejects.toThrow(/is unavailable.*Connection closed/);
  });

  it("keeps to its timeout when the provider freezes in the middle of the handshake", async () => {
    const frozen = gate();
    const { proxy } = await proxyTo({ "notifications/initialized": () => frozen.open() });
    const skip = skippableTime();
    const outcome = proxy.listTools().catch((error) => error);
    await frozen;
    await skip(601);
    expect(await outcome).toBeInstanceOf(TimeoutError);
  });

  it("keeps to maxResponseSize", async () => {
    const contents = [{ uri: "big://", text: "x".repeat(2000) }];
    const { proxy } = await proxyTo(
      { "resources/read": ({ reply }) => reply({ contents }) },
      { maxResponseSize: 1000 },
    );
    await expect(proxy.readResource("big://")).rejects.toThrow("over the limit of 1000 bytes");
  });

  it("calls a resource or a prompt that is a capability", async () => {
    const { mesh } = await library();
    expect(await (await mesh.proxy("books"))({ title: "Emma" })).toEqual({ title: "Emma", at: "noon" });
    expect(await (await mesh.proxy("review"))({ title: "Emma" })).toBe("Review Emma by noon");
  });
});

describe("streams", () => {
  async function collect(stream, into = []) {
    for await (const chunk of stream) {
      into.push(chunk);
    }
    return into;
  }

  it("keep each chunk's type, and keep progress apart", async () => {
    const { mesh } = await library();
    const spell = await mesh.proxy("spell");
    const onProgress = vi.fn();
    expect(await collect(spell.stream({ chunks: ["1", 1, "", { a: null }] }, { onProgress }))).toEqual([
      "1",
      1,
      "",
      { a: null },
    ]);
    expect(onProgress.mock.calls).toMatchObject([[{ progress: 0, total: 2, message: "warming up" }]]);
    expect([await spell(), await spell({ chunks: [1, 2] })]).toEqual(["a1", [1, 2]]);
    expect(await collect((await mesh.proxy("add")).stream({ a: 1 }))).toEqual([2]);
  });

  it("deliver their chunks, then the error", async () => {
    const spell = await (await library()).mesh.proxy("spell");
    const chunks = [];
    await expect(collect(spell.stream({ fail: true }), chunks)).rejects.toEqual(new ToolError("ran dry"));
    expect(chunks).toEqual(["a", "1"]);
  });

  it("are not repeated once a chunk has been delivered", async () => {
    const mesh = await testMesh();
    const cut = gate();
    const provider = await mesh.fake("a", { capability: "t", kwargs: { idempotent: true } }, async ({ response }) => {
      response.writeHead(200, { "content-type": "text/event-stream" });
      response.write(
        'event: message\r\ndata: {"method":"notifications/progress","params":{"progress":1,"message":"one"}}\r\n\r\n',
      );
      await cut;
      response.destroy();
    });
    const stream = (await mesh.proxy({ capability: "t", retryCount: 2 })).stream();
    expect((await stream.next()).value).toBe("one");
    cut.open();
    await expect(stream.next()).rejects.toBeInstanceOf(OutcomeUnknownError);
    expect(provider.requests).toHaveLength(1);
  });

  it("end at their deadline even if the reader has frozen", async () => {
    const ended = gate();
    const agent = await (await testMesh()).agent("a", {
      name: "flood",
      async *execute() {
        const { signal } = api.context();
        try {
          for (;;) {
            yield "x".repeat(1_000_000);
          }
        } finally {
          ended.open(signal.reason);
        }
      },
    });
    const headers = { ...MCP_HEADERS, "x-mesh-budget-ms": "500" };
    const body = JSON.stringify(toolCall("flood", {}, { progressToken: 1 }));
    const unread = await fetch(`${agent.url}/mcp`, { method: "POST", headers, body });
    expect(await ended).toBeInstanceOf(TimeoutError);
    await unread.body.cancel();
  });

  it("through the SDK wait for a slow reader too", async () => {
    const mesh = await testMesh();
    let produced = 0;
    await mesh.agent("source", {
      name: "long",
      async *execute() {
        for (; produced < 2000; produced++) {
          yield "x".repeat(50_000);
        }
      },
    });
    const proxy = await mesh.proxy("long");
    vi.spyOn(plainCall, "asPlainCall").mockReturnValue(undefined);
    const stream = proxy.stream();
    await stream.next();
    const seen = [];
    await expect.poll(() => seen.push(produced) > 5 && seen.at(-5) === produced).toBe(true);
    expect(produced).toBeLessThan(1000);
    await stream.return();
  });

  it.each(["another agent", "the same agent"])(
    "from %s wait for a slow reader, and end when it leaves",
    async (source) => {
      const mesh = await testMesh();
      const [ended, injected] = [gate(), gate()];
      let produced = 0;
      const endless = {
        name: "endless",
        async *execute() {
          try {
            for (; ; produced++) {
              yield "x".repeat(50_000);
            }
          } finally {
            ended.open();
          }
        },
      };
      const agent = await mesh.agent("source", endless, {
        name: "grab",
        dependencies: ["endless"],
        execute: (_args, proxy) => injected.open(proxy),
      });
      await http(`${agent.url}/mcp`, { body: toolCall("grab"), headers: MCP_HEADERS });
      const stream = (source === "the same agent" ? await injected : await mesh.proxy("endless")).stream();

      await stream.next();
      const seen = [];
      await expect.poll(() => seen.push(produced) > 5 && seen.at(-5) === produced).toBe(true);
      expect(produced).toBeLessThan(1000);
      for (let n = produced + 50; n > 0; n--) {
        expect((await stream.next()).done).toBe(false);
      }
      await stream.return();
      await ended;
    },
  );
});
