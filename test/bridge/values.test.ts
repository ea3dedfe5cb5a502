import { describe, expect, it } from "vitest";
import { z } from "../../src/index.js";
import { logged } from "../support/basics.js";
import { adopt, mcpClient, testGateway } from "../support/gateway.js";
import { call, testMesh, text } from "../support/mesh.js";
import { fixture, person, REVISIONS, rawRequest, rawServer } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

const BIG = "1234567890123456789";
const NUMBERS = `[${BIG},-${BIG},0.1234567890123456789012,1e400]`;
const ENVELOPE =
  '"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}';
const modernHeaders = (method, name) => ({
  "mcp-protocol-version": "2026-07-28",
  "mcp-method": method,
  ...(name && { "mcp-name": name }),
});

describe("through a bridge and a gateway", () => {
  it("numbers, unknown fields and errors pass unchanged, on the fast path and on the SDK's", async () => {
    const mesh = await testMesh();
    const tool = `{"name":"say","inputSchema":{"type":"object","maximum":9223372036854775807},"x-own":[${BIG}],"icons":[{"src":"a"}],"_meta":{"a":1}}`;
    await adopt(mesh, rawServer({ "tools/list": `{"tools":[${tool},{"name":"echo"}]}` }));
    const { url } = await testGateway(mesh);
    const session = { "mcp-session-id": (await mcpClient(url)).transport.sessionId };
    const result = `{"content":[{"type":"text","text":"a","x-own":1},{"type":"new"}],"structuredContent":{"n":${NUMBERS}},"x-own":${BIG}}`;
    const error = `{"code":-32002,"message":"No","data":{"n":${NUMBERS}}}`;

    for (const [headers, more, meta] of [
      [() => ({}), "", ""],
      [() => ({}), '"task":{},', ""],
      [() => session, "", ""],
      [() => session, '"task":{},', ""],
      [(name) => modernHeaders("tools/call", name), "", `${ENVELOPE},`],
      [(name) => modernHeaders("tools/call", name), '"inputResponses":{},', `${ENVELOPE},`],
    ]) {
      const send = (name, args) =>
        rawRequest(
          url,
          "tools/call",
          `{"name":"${name}",${more}"arguments":${args},"x-own":${BIG},"_meta":{${meta}"a/b":${BIG},"meshctl/client":{"id":"forged"}}}`,
          headers(name),
        );
      const received = JSON.parse(await send("old__echo", `{"n":${NUMBERS}}`)).result.content[0].text;
      expect(received).toContain(
        `"params":{"x-own":${BIG},"name":"echo","arguments":{"n":${NUMBERS}},"_meta":{"a/b":${BIG}}}`,
      );
      expect(await send("old__say", JSON.stringify({ result }))).toContain(result.slice(0, -1));
      const failed = await send("old__say", JSON.stringify({ line: `{"jsonrpc":"2.0","id":$ID,"error":${error}}` }));
      expect(failed.replace("-32602", meta ? "-32002" : "")).toContain(`"error":${error}`);
    }
    const listed = await rawRequest(url, "tools/list", "{}");
    for (const part of [
      '"maximum":9223372036854775807',
      `"x-own":[${BIG}]`,
      '"icons":[{"src":"a"}]',
      '"_meta":{"a":1}',
    ]) {
      expect(listed).toContain(part);
    }
    expect(listed).not.toContain("description");
  });

  it.each(REVISIONS)("loose schemas are mended for a client of %s, and what is left out is named", async (revision) => {
    const mesh = await testMesh();
    const tools = [
      {
        name: "booleans",
        inputSchema: { type: "object", properties: { any: true, none: false } },
        outputSchema: { properties: { result: true } },
      },
      {
        name: "nulls",
        title: null,
        description: null,
        annotations: { readOnlyHint: "yes", own: 1 },
        outputSchema: null,
        inputSchema: { properties: [], required: null },
      },
      { name: "bare" },
      { name: "string", inputSchema: { type: "string" } },
      { name: "task", inputSchema: {}, execution: { taskSupport: "required" } },
      { inputSchema: {} },
    ];
    await adopt(mesh, rawServer({ "tools/list": JSON.stringify({ tools }) }));
    const { url } = await testGateway(mesh);
    const client = revision === "2025" ? await mcpClient(url) : await person(url, "a", { revision });
    expect((await client.listTools()).tools).toEqual([
      {
        name: "old__booleans",
        inputSchema: { type: "object", properties: { any: {}, none: { not: {} } } },
        outputSchema: { type: "object", properties: { result: {} } },
      },
      { name: "old__nulls", annotations: {}, inputSchema: { type: "object" } },
      { name: "old__bare", inputSchema: { type: "object" } },
    ]);
    expect(logged()).toMatch(
      /"string" is left out: its inputSchema.*"task" is left out: it runs only as an MCP task.*it has no name/s,
    );
  });

  it("a slightly wrong answer is used, and one that cannot be fails at once with the reason", async () => {
    const mesh = await testMesh();
    await adopt(mesh, rawServer());
    const client = await mcpClient((await testGateway(mesh)).url);
    const outcome = (line) => client.text("old__say", { line }).catch(({ message }) => message);
    const ok = JSON.stringify(text("ok"));
    for (const line of [
      `Starting up\n\n{"level":"info","id":7}\n\ufeff{"id":"$ID","result":${ok},"error":null,"own":1}\r`,
      `[{"jsonrpc":"2.0","id":$ID,"result":${ok}}]`,
      '{"id":$ID,"result":{"content":"ok","isError":null,"structuredContent":null}}',
      '{"id":$ID,"result":{"content":[null,{"text":"ok","annotations":null}]}}',
    ]) {
      expect(await outcome(line)).toBe("ok");
    }
    expect(await outcome('{"id":$ID,"result":{"n":NaN}}')).toContain("is not a JSON-RPC message");
    expect(await outcome('{"id":$ID,"result":"ok"}')).toContain("no object as its result");
    expect(await outcome('{"id":$ID,"error":"Broken"}')).toBe("MCP error -32603: Broken");
    expect(await outcome('{"id":null,"error":{"code":"-32700","message":"Parse error"}}')).toBe(
      "MCP error -32700: Parse error",
    );
  });
});

describe("an injected tool of another server", () => {
  it("gives the right value of each kind of result", async () => {
    const mesh = await testMesh();
    await adopt(mesh, rawServer());
    const say = await mesh.proxy("say");
    const items = (...texts) => texts.map((each) => ({ type: "text", text: each }));
    const given = (content, structuredContent, send = say) =>
      send({ result: JSON.stringify({ content, structuredContent }) });

    for (const file of ["1.10", '{"a": 1}', "null", "12345678901234567890"]) {
      expect(await given(items(file), { content: file })).toBe(file);
    }
    for (const list of [[], ["1"], ["1", "b"]]) {
      expect(await given(items(...list), { result: list })).toEqual(list);
    }
    expect(await given(items('{\n  "a": 1\n}'), { result: [{ a: 1 }] })).toEqual([{ a: 1 }]);
    expect(await given(items("1", "2", "3"), { result: [[1, 2], [3]] })).toEqual([[1, 2], [3]]);
    expect(await given([], { result: null })).toBeNull();

    // None of these is a declared string or a wrapped value.
    expect(await given(items("1.10"))).toBe(1.1);
    expect(await given(items('{"result":5}'), { result: 5 })).toEqual({ result: 5 });
    expect(await given(items("It is 5."), { result: 5 })).toBe("It is 5.");
    expect(await given([], { result: 5 })).toEqual({ result: 5 });

    expect(await given(items("Found some."), { rows: 3 }, say.structured)).toEqual({ rows: 3 });
    expect(await given(items('{"rows":3}'), undefined, say.structured)).toEqual({ rows: 3 });
    await expect(given(items("Prose."), undefined, say.structured)).rejects.toThrow("no structured content");

    const line = `{"id":$ID,"error":{"code":-32042,"message":"Sign in","data":{"id":${BIG}}}}`;
    const { message, remote } = await say({ line }).catch((error) => error);
    expect([message, remote.code, remote.data]).toEqual(["MCP error -32042: Sign in", "-32042", { id: BigInt(BIG) }]);
  });

  it("takes and gives a bigint for an integer that a double cannot hold, and says when it rounds", async () => {
    const mesh = await testMesh();
    await adopt(mesh, rawServer());
    const [say, echo] = [await mesh.proxy("say"), await mesh.proxy("echo")];
    expect(await echo({ id: BigInt(BIG) })).toContain(`{"id":${BIG}}`);
    const saying = (json) => ({ result: JSON.stringify(text(json)) });
    expect(await say(saying(`[${BIG},9007199254740992,0.10000000000000001,1e21]`))).toEqual([
      BigInt(BIG),
      2 ** 53,
      0.1,
      1e21,
    ]);
    expect(await say.structured({ result: `{"structuredContent":{"id":${BIG}}}` })).toEqual({ id: BigInt(BIG) });
    expect(logged()).not.toContain("rounded");
    expect(await say(saying("0.1234567890123456789012"))).toBeCloseTo(0.123_456_789, 8);
    expect(logged()).toContain("which JavaScript has rounded");

    const agent = await mesh.agent(
      "own",
      { name: "next", parameters: z.object({ id: z.coerce.bigint() }), execute: ({ id }) => ({ id: id + 1n }) },
      { name: "half", parameters: z.object({ id: z.number() }), execute: ({ id }) => id / 2 },
    );
    const send = (name) => rawRequest(`${agent.url}/mcp`, "tools/call", `{"name":"${name}","arguments":{"id":${BIG}}}`);
    expect(await send("next")).toContain("1234567890123456790");
    expect(await send("half")).toContain("Invalid arguments for half");
  });

  it("is hidden from models if its server keeps it for apps", async () => {
    const mesh = await testMesh();
    const tools = [
      { name: "page_only", _meta: { ui: { visibility: ["app"] } } },
      { name: "both", _meta: { ui: { visibility: ["app", "model"] } } },
    ];
    await adopt(mesh, rawServer({ "tools/list": JSON.stringify({ tools }) }));
    const { llm_tools } = await mesh.register("asker", [
      { function_name: "ask", llm_filter: { filter: [], filter_mode: "*" } },
    ]);
    expect(llm_tools.ask.map(({ name }) => name)).toEqual(["both"]);
    expect(await (await mcpClient((await testGateway(mesh)).url)).names()).toEqual(["old__both", "old__page_only"]);
  });
});

describe.each([429, 503])("a server that answers HTTP %i", (status) => {
  it("is failed over, and left alone for its Retry-After", async () => {
    const mesh = await testMesh();
    const server = await scriptedServer({
      "tools/call": ({ response }) => response.writeHead(status, { "retry-after": "60" }).end(),
    });
    const bridge = await adopt(mesh, { url: server.url, headers: {} }, { MCP_MESH_HEALTH_CHECK_TTL: "0.01" });
    const proxy = await mesh.proxy("t");
    await expect(proxy()).rejects.toMatchObject({ code: "UNAVAILABLE", retryAfter: 60, data: { status } });
    const before = { ...server.counts };

    await mesh.agent("spare", { name: "t", execute: () => "spare" });
    await expect.poll(() => proxy().catch(() => "")).toBe("spare");
    await expect(call(bridge, "t")).rejects.toThrow("is busy");
    expect((await fetch(`${bridge.url}/health`)).status).toBe(200);
    expect(server.counts).toEqual(before);
  });

  it("is waited for at the start", async () => {
    const HANDSHAKE = { protocolVersion: "2025-06-18", capabilities: { tools: {} } };
    const initialize = ({ count, response, reply }) =>
      count === 1 ? response.writeHead(status, { "retry-after": "0" }).end() : reply(HANDSHAKE);
    const server = await scriptedServer({ initialize, "tools/call": ({ reply }) => reply(text("up")) });
    expect(await call(await adopt(await testMesh(), { url: server.url, headers: {} }), "t")).toBe("up");
  });
});

it("a stdio server inherits the CAs and proxies of its machine, but no password", async () => {
  const mesh = await testMesh();
  const env = {
    NODE_EXTRA_CA_CERTS: "/dev/null",
    SSL_CERT_DIR: "/certs",
    NO_PROXY: "*",
    HTTPS_PROXY: "http://127.0.0.1:9",
    HTTP_PROXY: "http://a:secret@127.0.0.1:9",
  };
  const seen = await call(await adopt(mesh, fixture("existing"), env), "inspect");
  const { HTTP_PROXY: _, ...harmless } = env;
  expect(seen.env).toMatchObject(harmless);
  expect(JSON.stringify(seen.env)).not.toContain("secret");
});
