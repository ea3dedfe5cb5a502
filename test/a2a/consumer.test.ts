import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { readCard } from "../../src/runtime/a2a/consumer/card.js";
import { httpServer, tempFolder } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { clientFor, collect, officialServer, serveApp } from "../support/web.js";

/** The answer, as a handler puts it together from a stream. */
function assemble(events) {
  const texts = new Map();
  for (const { artifactId, artifactText, append } of events.filter(({ kind }) => kind === "artifact")) {
    texts.set(artifactId, (append ? texts.get(artifactId) : "") + artifactText);
  }
  return [...texts.values()].join("\n");
}

describe.each([
  ["1.0", "JSONRPC", "SendMessage"],
  ["0.3", "JSONRPC", "message/send"],
  ["1.0", "HTTP+JSON", undefined],
  ["0.3", "HTTP+JSON", undefined],
])("the official %s server over %s", (version, binding, method) => {
  const open = async (options = {}) => {
    const server = await officialServer(version, { binding, ...options });
    return { server, client: await clientFor(await testMesh(), { url: server.origin }) };
  };

  test("send polls a task to its end, and takes a plain message for a result", async () => {
    const { server, client } = await open();
    expect(await client.send("hi")).toMatchObject({ state: "completed", artifactText: "echo hi" });
    expect(server.requests[0]).toBe(method);
    expect(await client.send("fail")).toMatchObject({ state: "failed", artifactText: "" });
    expect(await client.send("reply")).toMatchObject({ state: "completed", artifactText: "no task" });
    await expect((await client.submit("fail")).wait()).rejects.toMatchObject({ code: "A2A_TASK_FAILED" });
  });

  test.each([true, false])("subscribe follows a task (streaming: %s)", async (streaming) => {
    const { client } = await open({ streaming });
    expect((await collect(client.subscribe("hi"))).slice(-2)).toMatchObject([
      { kind: "artifact", artifactText: "echo hi", final: false },
      { kind: "status", state: "completed", final: true },
    ]);
  });

  test.each([true, false])("the whole answer arrives, in whichever form (streaming: %s)", async (streaming) => {
    const { client } = await open({ streaming });
    const answers = { pieces: 'one sentence\ntable\n{"n":1}\n{"n":2}', status: "no artifact", reply: "no task" };
    for (const [form, answer] of Object.entries(answers)) {
      expect((await client.send(form)).artifactText).toBe(answer);
      expect(assemble(await collect(client.subscribe(form)))).toBe(answer);
    }
    const parts = (await collect(client.subscribe("pieces"))).flatMap((event) => event.parts ?? []);
    expect(parts.filter(({ type }) => type === "file")).toMatchObject([{ file: { uri: "urn:map" } }]);
  });

  test("a task that asks for input can be answered", async () => {
    const { client } = await open();
    const answer = async () => {
      const { state, taskId } = await client.send("ask");
      expect(state).toBe("input-required");
      return { role: "user", taskId, parts: [{ type: "text", text: "yes" }] };
    };
    expect(await client.send(await answer())).toMatchObject({ state: "completed", artifactText: "echo yes" });
    expect((await collect(client.subscribe(await answer()))).at(-1).state).toBe("completed");
  });

  test("a job can be cancelled, and so is the task of a stream that is left", async () => {
    const { server, client } = await open();
    const job = await client.submit("hang");
    expect((await job.status()).status.state).toBe("working");
    expect((await job.cancel()).status.state).toBe("canceled");
    await expect(job.wait()).rejects.toMatchObject({ code: "A2A_TASK_CANCELED" });
    for await (const _event of client.subscribe("hang")) {
      break;
    }
    await expect.poll(() => server.cancelled.length).toBe(2);
  });
});

test("a tool's client follows its dependencies, and a caller that leaves cancels the task", async () => {
  const [net, server] = [await testMesh(), await officialServer("1.0")];
  const execute = async ({ text }, absent, a2a) => [absent, (await a2a.send(text)).artifactText];
  const bridge = await net.agent("bridge", {
    name: "ask",
    dependencies: ["absent"],
    a2aConfig: { url: server.url },
    execute,
  });
  expect(await call(bridge, "ask", { text: "hi" })).toEqual([null, "echo hi"]);
  expect(await net.listed()).toMatchObject([{ a2a_consumer: true, capabilities: [{ tags: ["bridge"] }] }]);

  const leaving = new AbortController();
  const asking = (await net.proxy("ask"))({ text: "hang" }, { signal: leaving.signal }).catch(() => {});
  await expect.poll(() => server.started).toHaveLength(1);
  server.requests.length = 0;
  await expect.poll(() => server.requests).toContain("GetTask");
  leaving.abort();
  await asking;
  await expect.poll(() => server.cancelled).toEqual(server.started);
});

const task = (id, state) => ({ id, status: { state }, artifacts: [{ parts: [{ type: "text", text: "done" }] }] });

/** An agent in MCP Mesh's dialect. `answer` returns a result, or writes the response itself. */
async function earlyServer(answer = ({ params }) => task(params.id, "completed"), card = undefined) {
  const requests = [];
  const server = await httpServer((request, response, body) => {
    if (request.method === "GET") {
      const served =
        request.url === "/a/.well-known/agent.json" &&
        (card ?? { name: "a", url: "http://localhost:0/a", capabilities: { streaming: true } });
      return response.writeHead(served ? 200 : 404).end(JSON.stringify(served));
    }
    requests.push({ ...JSON.parse(body), headers: request.headers, url: request.url });
    const result = answer(requests.at(-1), response);
    if (!response.headersSent) {
      response.end(JSON.stringify({ jsonrpc: "2.0", id: 1, result }));
    }
  });
  return { url: `${server.url}/a`, requests };
}

test("joins the chunks in a task of the early version, also when that is all that a stream sends", async () => {
  const chunk = (text, more = {}) => ({ parts: [{ type: "text", text }], ...more });
  const artifacts = [chunk("one "), chunk("sentence", { append: true }), chunk("two")];
  const server = await earlyServer(({ params }) => ({ ...task(params.id, "completed"), artifacts }));
  const client = await clientFor(await testMesh(), { url: server.url });
  expect((await client.send("hi")).artifactText).toBe("one sentence\ntwo");
  expect(assemble(await collect(client.subscribe("hi")))).toBe("one sentence\ntwo");
});

test("speaks MCP Mesh's dialect at the URL given, with a card or without", async () => {
  const net = await testMesh();
  const server = await earlyServer(({ method, params }) =>
    task(params.id, method === "tasks/send" ? "working" : "completed"),
  );
  for (const url of [server.url, `${server.url}/.well-known/agent.json`, `${server.url}/cardless`]) {
    expect(await (await clientFor(net, { url })).send("hi")).toMatchObject({
      state: "completed",
      artifactText: "done",
    });
  }
  expect(server.requests.slice(2, 5)).toMatchObject([
    { method: "tasks/send", url: "/a", params: { message: { parts: [{ type: "text", text: "hi" }] } } },
    { method: "tasks/get", params: { id: server.requests[2].params.id } },
    { method: "tasks/send", url: "/a/cardless" },
  ]);
});

test("a task that outlasts the time limit is cancelled", async () => {
  const server = await earlyServer(({ params }) => task(params.id, "working"));
  const client = await clientFor(await testMesh(), { url: server.url, protocol: "early" });
  await expect(client.send("hi", { timeoutMs: 200 })).rejects.toMatchObject({ code: "TIMEOUT" });
  await expect.poll(() => server.requests.map(({ method }) => method)).toContain("tasks/cancel");
});

test("a stream may end its lines with CR, and fails if it ends before the task", async () => {
  const server = await earlyServer(({ params }, response) => {
    const state = params.message?.parts[0].text;
    const data = JSON.stringify({ jsonrpc: "2.0", id: 1, result: { id: params.id, status: { state } } });
    response.writeHead(200, { "content-type": "text/event-stream" }).end(`: hello\r\rdata: ${data}\r\r`);
  });
  const client = await clientFor(await testMesh(), { url: server.url });
  expect(await collect(client.subscribe("cancelled"))).toMatchObject([{ state: "canceled", final: true }]);
  await expect(collect(client.subscribe("working"))).rejects.toThrow("its stream ended before the task did");
});

test("an answer that is too large, is not A2A or is a refusal is an error that says so", async () => {
  vi.stubEnv("MCP_MESH_MAX_BODY_BYTES", "5000");
  const answers = { large: [200, "x".repeat(6000)], html: [502, "<html>"], odd: [200, '{"result":{}}'], no: [401, ""] };
  const server = await earlyServer(({ params }, response) => {
    const [status, body] = answers[params.message?.parts[0].text] ?? [204];
    response.writeHead(status).end(body);
  });
  const client = await clientFor(await testMesh(), { url: server.url });
  await expect(client.send("large")).rejects.toThrow("over 5000 bytes");
  await expect(client.send("html")).rejects.toThrow("(HTTP 502) is not JSON-RPC");
  await expect(client.send("odd")).rejects.toThrow("its answer is not valid");
  await expect(client.send("no")).rejects.toMatchObject({ code: "A2A_UNAUTHORIZED" });
  await expect(client.send({ parts: "hi" })).rejects.toMatchObject({ code: "INVALID_INPUT" });
});

test("an outside agent is reached through the proxy", async () => {
  const server = await earlyServer();
  const asked = [];
  const proxy = createServer().on("connect", (request, socket) => {
    asked.push(request.url);
    const upstream = connect(Number(new URL(server.url).port), "127.0.0.1");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    pipeline(socket, upstream, socket, () => {});
  });
  for (const name of ["no_proxy", "NO_PROXY"]) {
    vi.stubEnv(name, "");
  }
  vi.stubEnv("http_proxy", await serveApp(proxy));
  const client = await clientFor(await testMesh(), { url: "http://agent.invalid/a" });
  expect((await client.send("hi")).state).toBe("completed");
  expect(asked[0]).toBe("agent.invalid:80");
});

describe("auth", () => {
  test("takes exactly one source, at start-up", async () => {
    const agent = (await testMesh()).create("bridge");
    const add = (config) => () =>
      agent.addTool({ name: "t", a2aConfig: { url: "http://127.0.0.1:9", ...config }, execute() {} });
    expect(add({ auth: {} })).toThrow("exactly one");
    expect(add({ auth: { token: "a", tokenFile: "b" } })).toThrow("exactly one");
    expect(add({ auth: { token: " " } })).toThrow("blank");
    expect(add({ url: "http://me:secret@127.0.0.1:9" })).toThrow(/^(?!.*secret).*user name or password/);
  });

  test("reads the variable or file at each call, and sends nothing without it", async () => {
    const [net, server, tokenFile] = [await testMesh(), await earlyServer(), join(tempFolder(), "token")];
    const byEnv = await clientFor(net, { url: server.url, auth: { tokenEnv: "PEER_TOKEN" } });
    const byFile = await clientFor(net, { url: server.url, auth: { tokenFile } });
    for (const token of ["one", "two"]) {
      vi.stubEnv("PEER_TOKEN", token);
      writeFileSync(tokenFile, `${token}\n`);
      for (const client of [byEnv, byFile]) {
        await client.send("hi");
      }
    }
    vi.stubEnv("PEER_TOKEN", undefined);
    rmSync(tokenFile);
    await expect(byEnv.send("hi")).rejects.toThrow("PEER_TOKEN is unset");
    await expect(byFile.send("hi")).rejects.toThrow("no such file");
    expect(server.requests.map(({ headers }) => headers.authorization.slice(7))).toEqual(["one", "one", "two", "two"]);
  });

  test("neither a redirect nor a card leads to another origin", async () => {
    const reached = vi.fn((_request, response) => response.end());
    const [net, other] = [await testMesh(), await httpServer(reached)];
    const redirecting = await earlyServer(({ url, params }, response) => {
      if (url === "/moved") {
        return task(params.id, "completed");
      }
      response.writeHead(307, { location: params.message?.parts[0].text ?? "/moved" }).end();
    });
    const pointing = await earlyServer(undefined, {
      name: "a",
      protocolVersion: "0.3.0",
      url: `${other.url}/elsewhere`,
    });
    for (const { url } of [redirecting, pointing]) {
      const client = await clientFor(net, { url, auth: { token: "secret" } });
      await expect(client.send(other.url)).rejects.toMatchObject({ code: "A2A_OTHER_ORIGIN" });
      if (url === redirecting.url) {
        expect((await client.send("/moved")).state).toBe("completed");
      }
    }
    expect(reached).not.toHaveBeenCalled();
  });

  test("the caller's headers stay in the mesh", async () => {
    vi.stubEnv("MCP_MESH_PROPAGATE_HEADERS", "authorization,x-tenant");
    const [net, server] = [await testMesh(), await earlyServer()];
    const bridge = await net.agent("bridge", {
      name: "ask",
      a2aConfig: { url: server.url },
      execute: (_, a2a) => a2a.send("hi"),
    });
    await call(bridge, "ask", {}, { authorization: "Bearer private", "x-tenant": "private", "x-trace-id": "private" });
    expect(server.requests).toHaveLength(1);
    expect(JSON.stringify(server.requests)).not.toContain("private");
  });
});

describe("cards", () => {
  const base = new URL("https://agent.example/a2a");
  const at = (url, protocolVersion, protocolBinding = "JSONRPC") => ({ url, protocolBinding, protocolVersion });

  test("prefer v1.0 at the agent's own origin, and know it behind a proxy", () => {
    const supportedInterfaces = [
      ...[at("https://other.example/x", "1.0"), at("/grpc", "1.0", "GRPC"), at("/v2", "2.0")],
      ...[at("/old", "0.3"), at("http://pod:8080/a2a/", "1.0")],
    ];
    expect(readCard({ name: "a", supportedInterfaces }, base).endpoints.map(({ url }) => url.href)).toEqual([
      "https://agent.example/a2a",
      "https://agent.example/old",
      "https://other.example/x",
    ]);
  });

  test.each([
    { authentication: { schemes: ["Bearer"] } },
    { securitySchemes: { a: { type: "http", scheme: "bearer" } } },
    { securitySchemes: { a: { httpAuthSecurityScheme: { scheme: "Bearer" } } } },
    { securitySchemes: { a: { oauth2SecurityScheme: {} } } },
  ])("%j asks for a bearer token", (card) => {
    expect(readCard({ name: "a", ...card }, base).schemes).toEqual(["bearer"]);
  });

  test("any JSON in any field is read without throwing", () => {
    const keys = ["url", "protocolVersion", "supportedInterfaces", "capabilities", "securitySchemes", "skills"];
    const interfaces = fc.array(fc.record({ url: fc.string(), protocolBinding: fc.constant("JSONRPC") }));
    const fields = fc.dictionary(fc.constantFrom(...keys), fc.oneof(fc.jsonValue(), interfaces));
    fc.assert(fc.property(fields, (card) => Array.isArray(readCard({ name: "a", ...card }, base).endpoints)));
  });
});
