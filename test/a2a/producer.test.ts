import { ListTasksRequest, SendMessageRequest, TaskState } from "@a2a-js/sdk";
import { ClientFactory, JsonRpcTransportFactory } from "@a2a-js/sdk/client";
import { parseLegacyAgentCard } from "@a2a-js/sdk/compat/v0_3/client";
import express from "express";
import { describe, expect, test, vi } from "vitest";
import { mesh } from "../../src/index.js";
import { gate, http, logged } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { clientFor, collect, FRAMEWORKS, member, serveApp } from "../support/web.js";

const JSON_TYPE = { "content-type": "application/json" };
const early = (text) => ({ role: "user", parts: [{ type: "text", text }] });

/** A skill that echoes, and obeys the texts "fail", "hang" and "count". */
async function producer({ app = express(), registryEnv = {}, ...options } = {}) {
  const net = await testMesh(registryEnv);
  const place = member(net);
  const [entered, aborted, release] = [gate(), gate(), gate()];
  async function* count() {
    yield "1";
    await mesh.context().progress(1, 2, "halfway");
    await release;
    yield "2";
  }
  mesh.a2a.mount(app, { path: "/agents/echo", ...options }, (dependencies, { parts }) => {
    const [{ text }] = parts;
    if (text === "fail") {
      throw new Error("it broke");
    }
    if (text === "count") {
      return count();
    }
    if (text === "who") {
      return mesh.context().caller?.name;
    }
    if (text !== "hang") {
      return dependencies[0]?.() ?? (text ? `echo ${text}` : parts);
    }
    mesh.context().signal.onabort = aborted.open;
    entered.open();
    return release;
  });
  await place.start();
  const url = `${await serveApp(app)}/agents/echo`;
  const rpc = (method, params, headers = {}) =>
    http(url, { body: { jsonrpc: "2.0", id: 1, method, params }, headers: { ...JSON_TYPE, ...headers } });
  return { net, place, url, rpc, entered, aborted, release };
}

/** The SDK's client. For v0.3 it is given the card as a client of that version would see it. */
async function officialClient(url, version) {
  if (version === "1.0") {
    return new ClientFactory().createFromUrl(`${url}/`);
  }
  const { supportedInterfaces: _, ...card } = (await http(`${url}/.well-known/agent-card.json`)).json;
  const factory = new ClientFactory({ transports: [new JsonRpcTransportFactory({ legacyCompat: { enabled: true } })] });
  return factory.createFromAgentCard(parseLegacyAgentCard(card));
}

const request = (text, configuration = undefined) =>
  SendMessageRequest.fromJSON({ message: { messageId: "m", role: "ROLE_USER", parts: [{ text }] }, configuration });
const textOf = (holder) => holder.parts[0].content.value;

describe.each(
  Object.keys(FRAMEWORKS).flatMap((name) => [
    [name, "1.0"],
    [name, "0.3"],
  ]),
)("%s, the official %s client", (name, version) => {
  test("sends, gets and streams", async () => {
    const { url, release } = await producer({ app: FRAMEWORKS[name]() });
    const client = await officialClient(url, version);
    expect(client.protocolVersion).toBe(version);
    const task = await client.sendMessage(request("hi"));
    expect([task.status.state, textOf(task.artifacts[0])]).toEqual([TaskState.TASK_STATE_COMPLETED, "echo hi"]);
    expect(await client.getTask({ id: task.id })).toEqual(task);
    const { status } = await client.sendMessage(request("fail"));
    expect([status.state, textOf(status.message)]).toEqual([TaskState.TASK_STATE_FAILED, "it broke"]);
    await expect(client.getTask({ id: "nope" })).rejects.toMatchObject({ name: "TaskNotFoundError" });

    const told = [];
    for await (const { payload } of client.sendMessageStream(request("count"))) {
      const { artifact, status } = payload.value;
      told.push(artifact || status.message ? textOf(artifact ?? status.message) : TaskState[status.state]);
      if (told.includes("halfway")) {
        release.open();
      }
    }
    expect(told.filter((each) => each !== "halfway")).toEqual(["TASK_STATE_WORKING", "1", "2", "TASK_STATE_COMPLETED"]);
  });

  test("cancels; neither a late result nor a late cancel changes a final state", async () => {
    const { url, place, entered, aborted, release } = await producer({ app: FRAMEWORKS[name]() });
    const client = await officialClient(url, version);
    const { id } = await client.sendMessage(request("hang", { returnImmediately: true }));
    await entered;
    const events = client.resubscribeTask({ id });
    await events.next();
    const cancelled = await client.cancelTask({ id });
    expect(cancelled.status.state).toBe(TaskState.TASK_STATE_CANCELED);
    expect((await collect(events)).map(({ payload }) => payload.value.status.state)).toEqual([cancelled.status.state]);
    await aborted;
    release.open("late");
    await expect.poll(() => place.runtime.inbound.admission.inFlight).toBe(0);
    expect(await client.getTask({ id })).toEqual(cancelled);

    const done = await client.sendMessage(request("hi"));
    await expect(client.cancelTask({ id: done.id })).rejects.toMatchObject({ name: "TaskNotCancelableError" });
    expect(await client.getTask({ id: done.id })).toEqual(done);
  });
});

test("speaks MCP Mesh's dialect, after express.json() too", async () => {
  const { rpc, entered } = await producer({ app: express().use(express.json()) });
  const expected = {
    id: "t1",
    sessionId: "t1",
    status: { state: "completed" },
    artifacts: [{ name: "result", index: 0, parts: [{ type: "text", text: "echo hi" }] }],
  };
  expect((await rpc("tasks/send", { id: "t1", message: early("hi") })).json.result).toMatchObject(expected);
  expect((await rpc("tasks/cancel", { id: "t1" })).json.result).toMatchObject(expected);
  const { text } = await rpc("tasks/sendSubscribe", { id: "t1", message: early("again") });
  expect(
    text
      .trim()
      .split("\n\n")
      .map((event) => JSON.parse(event.slice(6)).result),
  ).toMatchObject([
    { id: "t1", status: { state: "working" }, final: false },
    { id: "t1", artifact: { parts: [{ text: "echo again" }] } },
    { id: "t1", status: { state: "completed" }, final: true },
  ]);

  const waiting = rpc("tasks/send", { id: "t2", message: early("hang") });
  await entered;
  expect((await rpc("tasks/send", { id: "t2", message: early("hi") })).json.error.code).toBe(-32_602);
  await rpc("tasks/cancel", { id: "t2" });
  expect((await waiting).json.result.status.state).toBe("canceled");
});

test.each(["1.0", "0.3", "early"])(
  "data and files of megabytes survive the way from our consumer in %s",
  async (protocol) => {
    const { net, url } = await producer();
    const parts = [
      { type: "data", data: { n: [0, false] } },
      { type: "file", file: { name: "a.bin", mimeType: "image/png", bytes: "AAEC".repeat(750_000) } },
      { type: "file", file: { uri: "https://files.example/a" } },
    ];
    const client = await clientFor(net, { url, protocol });
    expect(JSON.parse((await client.send({ role: "user", parts })).artifactText)).toEqual(parts);
  },
);

test("serves its card at both paths, is listed with its public address, and gets its dependencies", async () => {
  const prefix = { MCP_MESH_PUBLIC_URL_PREFIX: "https://agents.example/" };
  vi.stubEnv("MCP_MESH_PUBLIC_URL_PREFIX", prefix.MCP_MESH_PUBLIC_URL_PREFIX);
  const dependencies = [{ capability: "clock", required: true }];
  const { net, place, url, rpc } = await producer({ registryEnv: prefix, tags: ["demo"], dependencies });
  const address = "https://agents.example/agents/echo";
  for (const path of [
    "echo/.well-known/agent.json",
    "echo/.well-known/agent-card.json",
    "/.well-known/agent-card.json",
  ]) {
    const card = { name: "shop", url: address, skills: [{ id: "echo", tags: ["demo"] }] };
    expect((await http(new URL(path, url))).json).toMatchObject(card);
  }
  expect((await http(`${net.url}/a2a/agents`)).json.surfaces).toMatchObject([
    {
      path: "/agents/echo",
      skill_id: "echo",
      public_url: address,
      agent_card_url: `${address}/.well-known/agent.json`,
    },
  ]);
  expect(await net.listed()).toMatchObject([{ agent_type: "a2a", a2a_producer: true }]);

  await net.agent("clock", { name: "clock", execute: () => ({ hour: 0 }) });
  expect((await rpc("tasks/send", { message: early("now") })).json.result.artifacts[0].parts[0].text).toBe(
    '{"hour":0}',
  );
  await place.stop();
  expect((await http(`${net.url}/a2a/agents`)).json.surfaces).toEqual([]);
});

test("a shutdown fails the tasks that outlast it, and refuses new ones", async () => {
  const { place, rpc, entered } = await producer();
  const waiting = rpc("tasks/send", { message: early("hang") });
  await entered;
  await place.stop();
  expect((await waiting).json.result.status).toMatchObject({
    state: "failed",
    message: { parts: [{ text: "The agent is shutting down." }] },
  });
  expect((await rpc("tasks/send", { message: early("hi") })).status).toBe(503);
});

describe("ListTasks", () => {
  /** The official client with a token, or with none. */
  async function caller(url, token = undefined) {
    const client = await officialClient(url, "1.0");
    const options = { serviceParameters: token ? { authorization: `Bearer ${token}` } : {} };
    const list = (params = {}) => client.listTasks(ListTasksRequest.fromJSON(params), options);
    return {
      list,
      ids: async (params) => (await list(params)).tasks.map(({ id }) => id),
      /** Each task ends in a later millisecond than the one before. */
      async send(text, contextId = "") {
        const { message, ...rest } = request(text, { returnImmediately: text === "hang" });
        const task = await client.sendMessage({ ...rest, message: { ...message, contextId } }, options);
        await expect.poll(Date.now, { interval: 1 }).toBeGreaterThan(Date.parse(task.status.timestamp));
        return task;
      },
    };
  }

  test("filters, orders and pages", async () => {
    const { url, release } = await producer({ auth: (token) => token });
    const ada = await caller(url, "ada");
    const running = await ada.send("hang");
    const [first, failed, last] = [await ada.send("a", "trip"), await ada.send("fail"), await ada.send("b", "trip")];
    expect(await ada.ids({})).toEqual([last.id, failed.id, first.id, running.id]);
    expect(await ada.ids({ contextId: "trip" })).toEqual([last.id, first.id]);
    expect(await ada.ids({ status: "TASK_STATE_WORKING" })).toEqual([running.id]);
    expect(await ada.ids({ statusTimestampAfter: failed.status.timestamp })).toEqual([last.id, failed.id]);

    const page = await ada.list({ pageSize: 2 });
    expect(page).toMatchObject({ pageSize: 2, totalSize: 4, tasks: [{ artifacts: [], history: [{}] }, {}] });
    await ada.send("a newer task does not shift the pages");
    const next = await ada.list({
      pageSize: 2,
      pageToken: page.nextPageToken,
      includeArtifacts: true,
      historyLength: 0,
    });
    expect(next).toMatchObject({ nextPageToken: "", tasks: [{ id: first.id, history: [] }, { id: running.id }] });
    expect(textOf(next.tasks[0].artifacts[0])).toBe("echo a");
    release.open();
  });

  test.each([
    ["a name", (token) => token],
    ["a token", "bearer"],
  ])("gives a caller with %s only its own tasks", async (_kind, auth) => {
    const { url } = await producer({ auth });
    const [ada, bob] = [await caller(url, "ada"), await caller(url, "bob")];
    const { id, contextId } = await ada.send("a");
    expect(await ada.ids({})).toEqual([id]);
    expect(await bob.list({})).toEqual({ tasks: [], nextPageToken: "", pageSize: 50, totalSize: 0 });
    expect(await bob.ids({ contextId })).toEqual([]);
  });

  test("gives a caller with no identity only a context that cannot be guessed", async () => {
    const anyone = await caller((await producer()).url);
    const { id, contextId } = await anyone.send("a");
    await anyone.send("b", "trip");
    expect(await anyone.ids({ contextId })).toEqual([id]);
    expect([await anyone.ids({}), await anyone.ids({ contextId: "trip" })]).toEqual([[], []]);
  });

  test("names the parameter that is not valid", async () => {
    const { rpc } = await producer();
    const bad = {
      pageSize: [0, 101, "x"],
      pageToken: ["x"],
      status: ["DONE"],
      historyLength: [-1],
      statusTimestampAfter: ["1"],
    };
    for (const [name, values] of Object.entries(bad)) {
      for (const value of values) {
        const { error } = (await rpc("ListTasks", { [name]: value })).json;
        expect(error).toMatchObject({ code: -32_602, message: expect.stringContaining(name) });
      }
    }
  });
});

describe("auth", () => {
  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  const hi = { message: early("hi") };

  test('"bearer" takes any token and warns of that', async () => {
    const { url, rpc } = await producer({ auth: "bearer" });
    expect(await rpc("tasks/send", hi)).toMatchObject({ status: 401, json: { error: { code: -32_001 } } });
    expect((await rpc("tasks/send", hi, bearer("anything"))).status).toBe(200);
    expect((await http(`${url}/.well-known/agent.json`)).json.authentication).toEqual({ schemes: ["bearer"] });
    expect(logged()).toContain("accepts any token");
  });

  test("tokenEnv checks the value that the variable has now", async () => {
    vi.stubEnv("SKILL_TOKEN", "one");
    const { rpc } = await producer({ auth: { tokenEnv: "SKILL_TOKEN" } });
    const statuses = () =>
      Promise.all(["one", "two"].map(async (token) => (await rpc("tasks/send", hi, bearer(token))).status));
    expect(await statuses()).toEqual([200, 401]);
    vi.stubEnv("SKILL_TOKEN", "two");
    expect(await statuses()).toEqual([401, 200]);
    vi.stubEnv("SKILL_TOKEN", "");
    expect(await statuses()).toEqual([401, 401]);
  });

  test("a missing token stops the start", async () => {
    const place = member(await testMesh(), { autoRun: false });
    mesh.a2a.mount(express(), { path: "/a", auth: { tokenEnv: "SKILL_TOKEN" } }, () => {});
    await expect(place.start()).rejects.toThrow("SKILL_TOKEN is unset");
  });

  test("a function names the caller, who sees only its own tasks", async () => {
    const { rpc } = await producer({ auth: async (token) => token !== "bad" && `user-${token}` });
    expect((await rpc("tasks/send", hi, bearer("bad"))).status).toBe(401);
    await rpc("tasks/send", { id: "t", message: early("who") }, bearer("a"));
    expect((await rpc("tasks/get", { id: "t" }, bearer("a"))).json.result.artifacts[0].parts[0].text).toBe("user-a");
    expect((await rpc("tasks/get", { id: "t" }, bearer("b"))).json.error.code).toBe(-32_001);
  });
});

test.each(["Express 5", "Hono"])("%s: bad requests get JSON-RPC errors", async (name) => {
  vi.stubEnv("MCP_MESH_MAX_BODY_BYTES", "2000");
  const { url, rpc } = await producer({ app: FRAMEWORKS[name]() });
  const answers = await Promise.all([
    http(url, { body: "{", headers: JSON_TYPE }),
    http(url, { body: "[]", headers: JSON_TYPE }),
    http(url, { body: "{}", headers: { "content-type": "text/plain" } }),
    rpc("tasks/send", { message: early("x".repeat(3000)) }),
    rpc("tasks/dance", {}),
    rpc("SendMessage", {}),
    rpc("SendStreamingMessage", {}),
    rpc("message/send", {}),
    rpc("tasks/send", { message: { parts: [7] } }),
    rpc("GetTask", { id: "x" }, { "a2a-version": "2.0" }),
  ]);
  expect(answers.map(({ status, json }) => `${status} ${json.error.code}`)).toEqual([
    ...["400 -32700", "400 -32600", "415 -32600", "413 -32000", "200 -32601"],
    ...["200 -32602", "200 -32602", "200 -32602", "200 -32602", "200 -32009"],
  ]);
});

test("mistakes are reported where the skill is mounted", async () => {
  const app = express();
  member(await testMesh());
  const mount = (options) => () => mesh.a2a.mount(app, options, () => {});
  expect(mount({ path: "/a/:id" })).toThrow("expected a plain path");
  expect(mount({ path: "/a", auth: "basic" })).toThrow('expected "bearer"');
  expect(mount({ path: "/a", auth: {} })).toThrow("exactly one");
  mount({ path: "/a" })();
  expect(mount({ path: "/a/" })).toThrow("mounted already");
});

test.each(["early", "0.3", "1.0"])(
  "an integer that a double cannot hold goes both ways in version %s",
  async (protocol) => {
    const { net, url } = await producer();
    const client = await clientFor(net, { url, protocol });
    const message = { role: "user", parts: [{ type: "data", data: { id: 1234567890123456789n } }] };
    const { artifactText, rawTask } = await client.send(message);
    expect(artifactText).toContain('{"id":1234567890123456789}');
    expect(rawTask.history[0].parts).toMatchObject(message.parts);
  },
);
