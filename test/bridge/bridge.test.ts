import { randomUUID } from "node:crypto";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { describe, expect, it, vi } from "vitest";
import { existingServer, MEASURE } from "../fixtures/existing-server.js";
import { gate, http, httpServer, logged, skippableTime } from "../support/basics.js";
import { adopt, EXISTING_SERVER, mcpClient, testGateway } from "../support/gateway.js";
import { call, rawCall, testMesh, text } from "../support/mesh.js";
import { scriptedServer } from "../support/scripted-server.js";

/** The fixture over Streamable HTTP at /mcp, with sessions, and over the older transport at /sse. */
async function remoteServer(options = {}) {
  const [sessions, headers] = [new Map(), []];
  const server = await httpServer(async (request, response, body) => {
    headers.push(request.headers);
    const { pathname, searchParams } = new URL(request.url, "http://localhost");
    const [id, message] = [request.headers["mcp-session-id"], body ? JSON.parse(body) : undefined];
    if (pathname === "/moved") {
      return response.writeHead(307, { location: searchParams.get("to") }).end();
    }
    if (pathname === "/messages") {
      return sessions.get("older").handlePostMessage(request, response, message);
    }
    if (pathname === "/sse" && request.method === "GET") {
      sessions.set("older", new SSEServerTransport("/messages", response));
      return existingServer().connect(sessions.get("older"));
    }
    if (pathname !== "/mcp" || (id && !sessions.has(id))) {
      return response.writeHead(404).end();
    }
    if (id) {
      return sessions.get(id).handleRequest(request, response, message);
    }
    const transport = new StreamableHTTPServerTransport({
      ...options,
      sessionIdGenerator: randomUUID,
      onsessionclosed: (closed) => void sessions.delete(closed),
      onsessioninitialized: (created) => void sessions.set(created, transport),
    });
    await existingServer().connect(transport);
    await transport.handleRequest(request, response, message);
  });
  return { ...server, sessions, headers };
}

const stdio = { command: process.execPath, args: [EXISTING_SERVER], env: {} };

describe.each(["stdio", "http", "sse"])("a server adopted over %s", (kind) => {
  it("is seen through the gateway as it is: schemas, results, progress, cancellation and new tools", async () => {
    const mesh = await testMesh();
    const path = kind === "http" ? "/mcp" : "/sse";
    await adopt(mesh, kind === "stdio" ? stdio : { url: (await remoteServer()).url + path, headers: {} });
    const client = await mcpClient((await testGateway(mesh)).url);

    const { tools } = await client.listTools();
    expect(tools).toHaveLength(7);
    expect(tools.find(({ name }) => name === "old__measure")).toEqual({ ...MEASURE, name: "old__measure" });

    const image = { type: "image", data: "AAEC", mimeType: "image/png", annotations: { priority: 1 } };
    for (const result of [
      { content: [{ type: "text", text: '{ "big": 12345678901234567890 }' }] },
      { content: [image, { type: "text", text: "a" }], structuredContent: { other: [null] }, _meta: { own: 1 } },
      { content: [image], structuredContent: { code: 7 }, isError: true },
      { content: [] },
    ]) {
      expect(await client.callTool({ name: "old__answer", arguments: { result } })).toEqual(result);
    }

    const reports = [];
    await client.callTool({ name: "old__count" }, undefined, { onprogress: (report) => reports.push(report) });
    expect(reports).toMatchObject([1, 2].map((progress) => ({ progress, total: 2, message: `step ${progress}` })));

    const waits = async () => JSON.parse(await client.text("old__inspect")).waits;
    const cancel = new AbortController();
    client.callTool({ name: "old__wait" }, undefined, { signal: cancel.signal }).catch(() => {});
    await expect.poll(waits).toEqual(["began"]);
    cancel.abort();
    await expect.poll(waits).toEqual(["began", "cancelled"]);

    await client.text("old__grow", { tool: { name: "broken", inputSchema: { type: "string" } } });
    await client.text("old__grow", { tool: { name: "fresh", inputSchema: { type: "object" } } });
    await expect.poll(() => client.names()).toContain("old__fresh");
    expect(logged()).toContain('The tool "broken" is left out');
  });
});

describe("a bridge", () => {
  it("injects a stdio server's tools, gives it nothing of the mesh, and reports its end", async () => {
    vi.stubEnv("VAULT_TOKEN", "secret");
    const mesh = await testMesh();
    const env = { VAULT_TOKEN: "secret", MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true" };
    const bridge = await adopt(mesh, { ...stdio, env: { OWN: "1" } }, env);
    expect(await (await mesh.proxy({ capability: "measure", tags: ["old"] }))()).toEqual({ size: 3 });

    const seen = await call(bridge, "inspect", { a: 1, _trace_id: "t", _mesh_headers: { "x-a": "b" } });
    expect(seen.args).toEqual({ a: 1 });
    expect(seen.env.OWN).toBe("1");
    expect(Object.keys(seen.env).join()).not.toMatch(/MCP_MESH|VAULT/);

    expect(bridge.onExit).not.toHaveBeenCalled();
    await rawCall(bridge, "die");
    expect(bridge.onExit).toHaveBeenCalledOnce();
  });

  it("sends its headers, initialises afresh after a 404, and ends its session when it stops", async () => {
    const [mesh, remote] = [await testMesh(), await remoteServer()];
    const bridge = await adopt(mesh, { url: `${remote.url}/moved?to=/mcp`, headers: { "x-api-key": "k" } });
    remote.sessions.clear();
    const answers = await Promise.all([1, 2, 3].map((n) => call(bridge, "inspect", { n })));
    expect(answers.map(({ args }) => args.n)).toEqual([1, 2, 3]);
    expect(remote.sessions.size).toBe(1);
    expect(remote.headers.every((headers) => headers["x-api-key"] === "k")).toBe(true);

    await bridge.stop();
    expect(remote.sessions.size).toBe(0);
  });

  it("leaves the mesh while its server is away, and its callers go to another", async () => {
    const [mesh, remote] = [await testMesh(), await remoteServer()];
    const env = { MCP_MESH_HEALTH_CHECK_TTL: "0.1", MCP_MESH_HEALTH_INTERVAL: "1" };
    const bridge = await adopt(mesh, { url: `${remote.url}/mcp`, headers: {} }, env);
    await mesh.agent("spare", { name: "measure", execute: () => "spare" });
    const measure = await mesh.proxy("measure");
    expect(await measure()).toEqual({ size: 3 });

    remote.close();
    await expect.poll(async () => (await http(`${bridge.url}/health`)).status).toBe(503);
    await expect(call(bridge, "measure")).rejects.toThrow("Cannot use the MCP server");
    expect(await measure()).toBe("spare");
    await expect.poll(async () => (await mesh.listed("?status=healthy")).map(({ name }) => name)).not.toContain("old");
  });

  it.each([
    ["hangs up", ({ response }) => response.destroy()],
    ["ends its stream without a result", ({ cutShort }) => cutShort("end")],
    ["breaks off its stream", ({ cutShort }) => cutShort("destroy")],
  ])("reports the outcome as unknown when its server %s", async (_name, behave) => {
    const server = await scriptedServer({ "tools/call": behave });
    const bridge = await adopt(await testMesh(), { url: server.url, headers: {} });
    await expect(call(bridge, "t")).rejects.toThrow('The call to "t" may or may not have run');
    expect(server.counts["tools/call"]).toBe(1);
  });

  it("reads each kind of answer over HTTP, or says what is wrong with it", async () => {
    const [JSON_TYPE, STREAM] = ["application/json", "text/event-stream"];
    const answer = (id) => JSON.stringify({ jsonrpc: "2.0", id, result: text("€") });
    const error = (id) => JSON.stringify({ jsonrpc: "2.0", id, error: { code: -32_602, message: "No" } });
    const answers = [
      [200, JSON_TYPE, answer],
      [200, `${JSON_TYPE}; charset=utf-8`, (id) => `[${answer(id)}]`],
      [200, JSON_TYPE, (id) => answer(String(id))],
      [200, JSON_TYPE, error],
      [200, JSON_TYPE, () => "{"],
      [200, STREAM, (id) => `: hello\r\n\r\ndata: junk\n\nevent: message\nid: 1\ndata: ${answer(id)}\n\n`],
      [200, STREAM, (id) => `event: other\ndata: ${answer(id)}\n\ndata: ${error(id)}\n\n`],
      [200, STREAM, () => ""],
      [200, "text/html", answer],
      [500, JSON_TYPE, error],
      [401, "text/plain", () => ""],
    ];
    const server = await scriptedServer({
      "tools/call": ({ id, response, count }) => {
        const [status, type, body] = answers[(count - 1) % answers.length];
        response.writeHead(status, { "content-type": type }).end(body(id));
      },
    });
    const bridge = await adopt(await testMesh(), { url: server.url, headers: {} });
    const outcomes = [];
    for (const _ of answers) {
      outcomes.push(await call(bridge, "t").catch(({ message }) => message));
    }
    expect(outcomes).toEqual([
      ...["€", "€", "€", "No"],
      expect.stringContaining("is not a JSON-RPC message: {"),
      ...["€", "No"],
      expect.stringContaining("may or may not have run: the answer ended without a result"),
      ...["€", "No"],
      expect.stringContaining("answered HTTP 401"),
    ]);
  });

  describe("when its server interrupts a stream", () => {
    const calling = async (resume, env) => {
      const server = await scriptedServer({ "tools/call": ({ interrupt }) => interrupt(), resume });
      const bridge = await adopt(await testMesh(), { url: server.url, headers: {} }, env);
      return { answer: call(bridge, "t"), counts: server.counts };
    };
    const hangUp = ({ response }) => response.destroy();

    it("resumes it, as often as it takes", async () => {
      const steps = [hangUp, ({ interrupt }) => interrupt(), hangUp, ({ stream }) => stream(text("late"))];
      const { answer, counts } = await calling((request) => steps[request.count - 1](request));
      expect([await answer, counts["tools/call"]]).toEqual(["late", 1]);
    });

    it.each([
      ["is gone", hangUp, "could not be resumed", 2],
      ["has forgotten it", ({ response }) => response.writeHead(404).end(), "resumed (HTTP 404)", 2],
      ["resumes nothing", ({ response }) => response.writeHead(405).end(), "resumed (HTTP 405)", 2],
      ["has no more to say", ({ cutShort }) => cutShort("end"), "ended without a result", 1],
      ["says too much", ({ stream }) => stream(text("x".repeat(100_000))), "over the limit of 5000 bytes", 1],
    ])("reports the outcome as unknown if it then %s", async (_name, resume, reason, tries) => {
      const { answer, counts } = await calling(resume, { MCP_MESH_MAX_BODY_BYTES: "5000" });
      await expect(answer).rejects.toThrow("may or may not have run");
      await expect(answer).rejects.toThrow(reason);
      expect(counts).toMatchObject({ "tools/call": 1, resume: tries });
    });
  });

  it("waits longer than the HTTP client or the MCP library would", async () => {
    const asked = gate();
    const server = await scriptedServer({ "tools/call": asked.open });
    const bridge = await adopt(await testMesh(), { url: server.url, headers: {} });
    const skip = skippableTime();
    const answer = call(bridge, "t");
    const { reply } = await asked;
    await skip(310);
    reply(text("late"));
    expect(await answer).toBe("late");
  });

  it("takes no tools from a gateway", async () => {
    const mesh = await testMesh();
    await mesh.agent("a", { name: "one", execute: () => 1 });
    const { url } = await testGateway(mesh);
    await adopt(mesh, { url, headers: {} });
    expect(logged()).toContain("is a meshctl gateway");
    expect(await (await mcpClient((await testGateway(mesh)).url)).names()).toEqual(["a__one"]);
  });

  it("refuses an answer that is too large", async () => {
    const [mesh, remote] = [await testMesh(), await remoteServer({ enableJsonResponse: true })];
    const bridge = await adopt(mesh, { url: `${remote.url}/mcp`, headers: {} }, { MCP_MESH_MAX_BODY_BYTES: "5000" });
    vi.stubEnv("PADDING", "x".repeat(6000));
    await expect(call(bridge, "inspect")).rejects.toThrow("over the limit of 5000 bytes");
  });

  it("says why a server cannot be used, without its path or arguments", async () => {
    const [mesh, remote, elsewhere] = [await testMesh(), await remoteServer(), await remoteServer()];
    const failure = (server) => adopt(mesh, server).catch((error) => error.message);
    expect(await failure({ ...stdio, command: "no-such-command" })).toContain("there is no such command");
    expect(await failure({ ...stdio, args: ["-e", "0"] })).toContain("ended before it answered");
    expect(await failure({ url: `${remote.url}/secret`, headers: {} })).toBe(
      `Cannot use the MCP server ${remote.url}: it answers HTTP 404.`,
    );
    expect(await failure({ url: `${remote.url}/moved?to=${elsewhere.url}/mcp`, headers: {} })).toContain("HTTP 307");
    expect(elsewhere.headers).toEqual([]);
    expect(await mesh.listed()).toHaveLength(0);
  });
});
