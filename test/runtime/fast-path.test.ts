// Holds the fast path to the SDK's answers, for clients in a session and clients of MCP 2026-07-28.
import { request } from "node:http";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { mesh as api, z } from "../../src/index.js";
import { EventReader } from "../../src/net/sse.js";
import { WholeResult } from "../../src/protocol/results.js";
import * as fastPath from "../../src/runtime/serving/mcp/fast-path.js";
import * as plainCall from "../../src/runtime/serving/mcp/plain-call.js";
import { answerTo, gate, http, MCP_HEADERS, skippableTime } from "../support/basics.js";
import { testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";

const KEY = "io.modelcontextprotocol/";
const LEVELS = ["debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"];
const INFO = { name: "test", version: "1" };
const CAN_BE_ASKED = { elicitation: {}, sampling: {} };
const FORM = { message: "Who?", requestedSchema: { type: "object", properties: { name: { type: "string" } } } };
const UNANSWERED = "The user ignores this question.";
const PROMPT = { messages: [{ role: "user", content: { type: "text", text: "Hi" } }], maxTokens: 5 };
const ANSWERS = {
  "elicitation/create": { action: "accept", content: { name: "Ada" } },
  "sampling/createMessage": { role: "assistant", model: "m", content: { type: "text", text: "Hello" } },
};

/** An agent whose tool `act` takes the steps that it is given, and whose tool `hold` waits to be aborted. */
async function actor(options = {}) {
  const mesh = await testMesh();
  const held = [];
  const asked = gate();
  const steps = {
    pause: () => new Promise(setImmediate),
    progress: () => api.context().progress(1, 2, "half"),
    elicit: () => api.context().elicit(FORM),
    sample: () => api.context().sample(PROMPT),
    unsendable: () => api.context().log("emergency", { toJSON: () => JSON.parse("{") }),
    unanswered: () => Promise.all([api.context().elicit({ ...FORM, message: UNANSWERED }), asked.open()]),
    fail: () => Promise.reject(new Error("broken")),
    ...Object.fromEntries(LEVELS.map((level) => [level, () => api.context().log(level, { level })])),
  };
  const agent = mesh
    .create({ name: "actor", ...options })
    .addTool({
      name: "act",
      async execute({ script = [], result }) {
        const answers = [];
        for (const step of script) {
          answers.push(await steps[step]());
        }
        return result ? new WholeResult(result) : answers;
      },
    })
    .addTool({ name: "point", outputSchema: z.object({ x: z.number() }), execute: ({ x }) => ({ x }) })
    .addTool({ name: "guarded", allow: ["nobody"], execute: () => 1 })
    .addTool({
      name: "hold",
      execute() {
        const [{ signal }, release] = [api.context(), gate()];
        held.push({ signal, release: release.open });
        signal.addEventListener("abort", () => release.open());
        return release;
      },
    });
  await agent.start();
  return { mesh, held, asked, url: `${agent.url}/mcp` };
}

/** Posts a message, answers the questions that come back on its stream, and gives all that was received. */
async function exchange(url, headers, body, signal = undefined) {
  const outgoing = request(url, { method: "POST", headers: JSON.parse(JSON.stringify(headers)), signal });
  const response = await answerTo(outgoing.end(JSON.stringify(body)));
  const messages = [];
  const answering = [];
  const events = new EventReader(({ data }) => {
    const message = JSON.parse(data);
    const result = ANSWERS[message.method];
    if (result && message.params.message !== UNANSWERED) {
      answering.push(exchange(url, headers, { jsonrpc: "2.0", id: message.id, result }));
    }
    // The SDK numbers its questions through the whole session.
    messages.push(result ? { ...message, id: "question" } : message);
  });
  if (response.headers["content-type"]?.includes("json")) {
    messages.push(JSON.parse(Buffer.concat(await response.toArray()).toString()));
  } else {
    for await (const chunk of response) {
      events.write(chunk);
    }
  }
  await Promise.all(answering);
  return { status: response.statusCode, retryAfter: response.headers["retry-after"], messages };
}

function callOf(name, args, _meta, more = {}) {
  return { jsonrpc: "2.0", id: 7, method: "tools/call", params: { name, arguments: args, _meta, ...more } };
}

async function inSession(url, capabilities = CAN_BE_ASKED) {
  const params = { protocolVersion: "2025-11-25", capabilities, clientInfo: INFO };
  const body = { jsonrpc: "2.0", id: 0, method: "initialize", params };
  const session = (await http(url, { headers: MCP_HEADERS, body })).headers["mcp-session-id"];
  const own = { ...MCP_HEADERS, "mcp-session-id": session, "mcp-protocol-version": "2025-11-25" };
  return {
    send: (message) => exchange(url, own, { jsonrpc: "2.0", ...message }),
    end: () => http(url, { method: "DELETE", headers: own }),
    call: (name, args, { meta, headers, params, id = 7, signal } = {}) =>
      exchange(url, { ...own, ...headers }, { ...callOf(name, args, meta, params), id }, signal),
  };
}

async function modern(url, capabilities = CAN_BE_ASKED) {
  const own = { ...MCP_HEADERS, "mcp-protocol-version": "2026-07-28", "mcp-method": "tools/call" };
  const envelope = {
    [`${KEY}protocolVersion`]: "2026-07-28",
    [`${KEY}clientInfo`]: INFO,
    [`${KEY}clientCapabilities`]: capabilities,
  };
  const discover = { jsonrpc: "2.0", id: 0, method: "server/discover", params: { _meta: envelope } };
  await exchange(url, { ...own, "mcp-method": "server/discover" }, discover);
  return {
    call: (name, args, { meta, headers, params, signal } = {}) =>
      exchange(
        url,
        { ...own, "mcp-name": name, ...headers },
        callOf(name, args, { ...envelope, ...meta }, params),
        signal,
      ),
  };
}

/** Makes a request twice, once with the fast path off, and expects the same answer. `fast` says which path it took. */
async function compare(ask) {
  const served = vi.spyOn(fastPath, "answerPlainCall").mockClear();
  const answer = await ask();
  const fast = served.mock.calls.length > 0;
  const recognise = vi.spyOn(plainCall, "asPlainCall").mockReturnValue(undefined);
  try {
    served.mockClear();
    expect(answer).toEqual(await ask());
    expect(served).not.toHaveBeenCalled();
  } finally {
    recognise.mockRestore();
  }
  return { ...answer, fast };
}

const RUNS = { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 8) };
const scripts = fc.array(fc.constantFrom("pause", "progress", "elicit", "sample", "fail", ...LEVELS), { maxLength: 5 });
const TEXT = { type: "text", text: "a" };
const IMAGE = { type: "image", data: "AAEC", mimeType: "image/png" };
const RESULTS = [
  { content: [] },
  { content: [TEXT, IMAGE], structuredContent: { a: 1 }, isError: true, _meta: { own: 1 } },
  { content: [{ ...TEXT, annotations: { priority: 1 }, unknown: 1 }] },
  { content: [{ type: "resource", resource: { uri: "a:b", text: "c" } }] },
  { content: [{ type: "resource_link", uri: "a:b", name: "c" }] },
  { content: [{ ...IMAGE, data: "not base64" }] },
  { content: [{ type: "text", text: 1 }] },
  { content: [TEXT], structuredContent: [1] },
  { content: [TEXT], structuredContent: null },
  { content: [TEXT], isError: "yes" },
  { content: [TEXT], _meta: { [`${KEY}serverInfo`]: INFO } },
  { content: [TEXT], unknown: 1 },
  {},
];

describe.each([
  ["in a session", inSession],
  ["of MCP 2026-07-28", modern],
])("a client %s gets the SDK's answer on the fast path", (_kind, connect) => {
  it("whatever the handler logs, reports or asks, and whenever", async () => {
    const { url } = await actor();
    const clients = [await connect(url), await connect(url, { sampling: {} })];
    const cases = fc.record({
      client: fc.constantFrom(0, 1),
      script: scripts,
      level: fc.option(fc.constantFrom(...LEVELS), { nil: undefined }),
      progressToken: fc.constantFrom(undefined, 0, "p"),
    });
    const property = fc.asyncProperty(cases, async ({ client, script, level, progressToken }) => {
      const { send, call } = clients[client];
      const meta = { progressToken, ...(!send && { [`${KEY}logLevel`]: level }) };
      if (send && level) {
        await send({ id: 1, method: "logging/setLevel", params: { level } });
      }
      expect(await compare(() => call("act", { script }, { meta }))).toMatchObject({ fast: true });
    });
    const script = ["info", "pause", "error", "progress", "sample", "elicit"];
    const examples = [
      [{ client: 0, script, level: "warning", progressToken: 1 }],
      [{ client: 0, script: ["unsendable"], level: "debug" }],
      [{ client: 1, script: ["elicit"] }],
      [{ client: 1, script: ["error", "elicit"], level: "error" }],
    ];
    await fc.assert(property, { ...RUNS, examples });
  });

  it("whatever the result", async () => {
    const client = await connect((await actor()).url);
    const calls = [...RESULTS.map((result) => ["act", { result }]), ["point", { x: 1 }], ["point", {}], ["guarded"]];
    for (const [name, args] of calls) {
      expect(await compare(() => client.call(name, args))).toMatchObject({ fast: true, status: 200 });
    }
  });

  it("whatever is wrong with the request", async () => {
    const client = await connect((await actor()).url);
    const faults = [
      ...[undefined, "2025-06-18", "2026-07-28", "1999-01-01"].map((value) => [
        "headers",
        "mcp-protocol-version",
        value,
      ]),
      ...[undefined, "tools/call", "tools/list"].map((value) => ["headers", "mcp-method", value]),
      ...[undefined, "point", "=?base64?YWN0?="].map((value) => ["headers", "mcp-name", value]),
      ...[undefined, "unknown"].map((value) => ["headers", "mcp-session-id", value]),
      ["headers", "accept", "application/json"],
      ...[undefined, "2026-07-28", "2027-01-01"].map((value) => ["meta", `${KEY}protocolVersion`, value]),
      ...[undefined, null, { name: 1 }].map((value) => ["meta", `${KEY}clientInfo`, value]),
      ...[undefined, { sampling: 1 }].map((value) => ["meta", `${KEY}clientCapabilities`, value]),
      ["meta", `${KEY}logLevel`, "loud"],
      ["meta", `${KEY}related-task`, 1],
      ["meta", "progressToken", 1.5],
      ["params", "requestState", "damaged"],
      ["params", "task", {}],
    ];
    const property = fc.asyncProperty(fc.subarray(faults, { minLength: 2, maxLength: 3 }), async (chosen) => {
      const options = { headers: {}, meta: {}, params: {} };
      for (const [part, key, value] of chosen) {
        options[part][key] = value;
      }
      const answer = await compare(() => client.call("act", {}, options));
      expect(answer.messages).toHaveLength(1);
    });
    await fc.assert(property, { numRuns: faults.length + RUNS.numRuns, examples: faults.map((fault) => [[fault]]) });
  });

  it("when the agent is full", async () => {
    const { url, held } = await actor({ maxInFlight: 1 });
    const client = await connect(url);
    const holding = client.call("hold", {}, { id: 8 });
    await expect.poll(() => held.length).toBe(1);
    const refused = () => client.call("act");
    expect(await compare(refused)).toMatchObject({ fast: true, status: 503, retryAfter: expect.any(String) });
    held[0].release();
    await holding;
  });

  it("from a gateway", async () => {
    const client = await connect((await testGateway((await actor()).mesh)).url);
    const meta = { progressToken: 1 };
    for (const script of [[], ["progress"], ["fail"]]) {
      const served = vi.spyOn(fastPath, "answerPlainCall").mockClear();
      const ask = () => client.call("actor__act", { script }, { meta });
      expect((await ask()).messages).toHaveLength(script[0] === "progress" ? 2 : 1);
      expect(served.mock.calls.map(([, { offering }]) => offering.name)).toContain("actor__act");
      await compare(ask);
    }
  });
});

describe("a call in a session, on the fast path,", () => {
  async function holding(options = {}) {
    const served = vi.spyOn(fastPath, "answerPlainCall");
    const { url, held } = await actor();
    const client = await inSession(url);
    const answer = client.call("hold", {}, options);
    await expect.poll(() => held.length).toBe(1);
    expect(served).toHaveBeenCalledOnce();
    return { url, client, answer, ...held[0] };
  }
  const cancelled = (requestId) => ({ method: "notifications/cancelled", params: { requestId } });

  it("is cancelled by its own id in its own session, and gets no answer", async () => {
    const { url, client, answer, signal } = await holding();
    await client.send(cancelled("7"));
    await (await inSession(url)).send(cancelled(7));
    expect(signal.aborted).toBe(false);
    await client.send(cancelled(7));
    expect(signal.reason.code).toBe("CANCELLED");
    expect(await answer).toMatchObject({ status: 200, messages: [] });
    expect((await client.call("act")).messages).toMatchObject([{ id: 7, result: {} }]);
  });

  it("withdraws its open question when it is cancelled", async () => {
    const { url, asked } = await actor();
    const client = await inSession(url);
    const answer = client.call("act", { script: ["unanswered"] });
    await asked;
    await client.send(cancelled(7));
    expect((await answer).messages.map(({ method }) => method)).toEqual([
      "elicitation/create",
      "notifications/cancelled",
    ]);
  });

  it("ends with its session", async () => {
    const { client, answer, signal } = await holding();
    expect((await client.end()).status).toBe(200);
    expect(await answer).toMatchObject({ messages: [] });
    expect(signal.aborted).toBe(true);
    expect(await compare(() => client.call("act"))).toMatchObject({ fast: false, status: 404 });
  });

  it("goes on when its client hangs up", async () => {
    const hangUp = new AbortController();
    const { client, answer, signal, release } = await holding({ signal: hangUp.signal });
    hangUp.abort();
    await expect(answer).rejects.toThrow();
    await client.send({ id: 1, method: "ping" });
    expect(signal.aborted).toBe(false);
    release();
  });

  it("gets a stream once it is slow", async () => {
    const skip = skippableTime();
    const { answer, release } = await holding();
    const response = vi.mocked(fastPath.answerPlainCall).mock.lastCall[3];
    await skip(2);
    expect(response.headersSent).toBe(true);
    release("late");
    expect((await answer).messages).toMatchObject([{ result: { content: [{ text: "late" }] } }]);
  });
});

describe("a call of MCP 2026-07-28, on the fast path,", () => {
  it("is cancelled when its client hangs up", async () => {
    const served = vi.spyOn(fastPath, "answerPlainCall");
    const { url, held } = await actor();
    const hangUp = new AbortController();
    (await modern(url)).call("hold", {}, { signal: hangUp.signal }).catch(() => {});
    await expect.poll(() => held.length).toBe(1);
    hangUp.abort();
    await expect.poll(() => held[0].signal.aborted).toBe(true);
    expect(served).toHaveBeenCalledOnce();
  });

  it("asks a question that the client can answer by repeating the call", async () => {
    const client = await modern((await actor()).url);
    const args = { script: ["pause", "elicit"] };
    const asked = await compare(() => client.call("act", args));
    const { resultType, requestState } = asked.messages[0].result;
    expect([asked.fast, resultType]).toEqual([true, "input_required"]);
    const params = { requestState, inputResponses: { "question-1": ANSWERS["elicitation/create"] } };
    expect((await client.call("act", args, { params })).messages[0].result.content[0].text).toContain("Ada");
  });
});
