import { Client as ModernClient, StreamableHTTPClientTransport as ModernTransport } from "@modelcontextprotocol/client";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { clientConfig, meshVariables } from "../../src/gateway/client-config.js";
import { parseFilters } from "../../src/gateway/filters.js";
import { publicName } from "../../src/gateway/names.js";
import { readToken } from "../../src/gateway/token.js";
import { mesh as api } from "../../src/index.js";
import { LIMITS } from "../../src/protocol/limits.js";
import { gate, http, logged, MCP_HEADERS, tempFolder, toolCall } from "../support/basics.js";
import { mcpClient, testGateway } from "../support/gateway.js";
import { testMesh, text } from "../support/mesh.js";

const TOKEN = "0123456789abcdef-token";
const tool = (name, more = {}) => ({ name, execute: () => name, ...more });

describe("the gateway's tools", () => {
  it("follow the mesh under names that never change, with one notification for each update", async () => {
    const mesh = await testMesh();
    await mesh.agent("alpha", tool("search", { execute: () => "from alpha" }));
    const client = await mcpClient((await testGateway(mesh)).url);
    expect(await client.names()).toEqual(["alpha__search"]);

    const beta = await mesh.agent("beta", tool("search", { execute: () => "from beta" }), tool("b"), tool("c"));
    await expect.poll(() => client.changes).toBe(1);
    expect(await client.names()).toEqual(["alpha__search", "beta__b", "beta__c", "beta__search"]);
    expect([await client.text("alpha__search"), await client.text("beta__search")]).toEqual([
      "from alpha",
      "from beta",
    ]);

    // A replica changes nothing that a client can see.
    await mesh.agent("alpha", tool("search"));
    await beta.stop();
    await expect.poll(() => client.names()).toEqual(["alpha__search"]);
    await expect.poll(() => client.changes).toBe(2);
    await expect(client.text("beta__search")).rejects.toThrow('no tool "beta__search"');
  });

  it("are those that the filters select, and are not offered back into the mesh", async () => {
    const mesh = await testMesh();
    await mesh.agent("a", tool("one"), tool("two", { tags: ["public"] }), tool("three", { tags: ["public", "beta"] }));
    await mesh.agent({ name: "a", namespace: "lab" }, tool("one", { execute: () => "in the lab" }));
    const filtered = await testGateway(mesh, { filters: ['{"capability":"one","namespace":"*"}', "tag:public,-beta"] });
    const client = await mcpClient(filtered.url);
    expect(await client.names()).toEqual(["a__one", "a__two", "lab_a__one"]);
    expect([await client.text("a__one"), await client.text("lab_a__one")]).toEqual(["one", "in the lab"]);

    const other = await testGateway(mesh, { env: { MCP_MESH_AGENT_NAME: "other" } });
    expect(await (await mcpClient(other.url)).names()).toEqual(["a__one", "a__three", "a__two"]);
  });

  it("are never left out in silence", async () => {
    const mesh = await testMesh();
    await mesh.register("odd", [
      { function_name: "bad", capability: "bad", inputSchema: { type: "string" } },
      { function_name: "good", capability: "good" },
    ]);
    const client = await mcpClient((await testGateway(mesh)).url);
    expect(await client.names()).toEqual(["odd__good"]);
    expect(logged()).toContain('The tool "odd__bad" is left out');
    expect(logged()).not.toContain("reached its limit");

    const many = Array.from({ length: LIMITS.toolsPerLlmFilter }, (_, n) => ({
      function_name: `t${n}`,
      capability: "t",
    }));
    await mesh.register("many", many);
    await expect.poll(logged).toContain("reached its limit");
  });

  it("have legal and distinct names", () => {
    const label = fc.stringMatching(/^[a-c][a-c-]{0,40}$/);
    const address = fc.record(
      { entity: label, namespace: label, agent: label, tool: fc.oneof(fc.stringMatching(/^[a._]{1,4}$/), fc.string()) },
      { requiredKeys: ["agent", "tool"] },
    );
    fc.assert(
      fc.property(fc.uniqueArray(address, { selector: (each) => JSON.stringify(each) }), (addresses) => {
        const names = addresses.map(publicName);
        expect(new Set(names).size).toBe(addresses.length);
        for (const name of names) {
          expect(name).toMatch(/^[\w-]{1,64}$/);
        }
      }),
    );
    expect(new Set(["a.b", "a:b", "a_b"].map((name) => publicName({ agent: "x", tool: name }))).size).toBe(3);
  });
});

describe("a call through the gateway", () => {
  it("moves to another replica when one is gone", async () => {
    const mesh = await testMesh();
    const gone = await mesh.fake("unused", { capability: "unused" }, () => {});
    gone.close();
    await mesh.register("maps-1", [{ function_name: "route", capability: "route" }], {
      name: "maps",
      http_port: gone.port,
    });
    await mesh.agent("maps", tool("route"));
    const client = await mcpClient((await testGateway(mesh)).url);
    for (let turn = 0; turn < 4; turn++) {
      expect(await client.text("maps__route")).toBe("route");
    }
  });

  it("works for a 2026 client, which also hears of changes and can cancel", async () => {
    const mesh = await testMesh();
    const [began, aborted] = [gate(), gate()];
    const hold = () => {
      api.context().signal.addEventListener("abort", aborted.open);
      began.open();
      return aborted;
    };
    const agent = await mesh.agent("a", tool("one"), tool("hold", { execute: hold }));
    const client = new ModernClient({ name: "test", version: "1" }, { versionNegotiation: { mode: "auto" } });
    await client.connect(new ModernTransport(new URL((await testGateway(mesh)).url)));
    onTestFinished(() => client.close());
    expect(client.getNegotiatedProtocolVersion()).toBe("2026-07-28");
    expect(await client.callTool({ name: "a__one" })).toMatchObject(text("one"));

    const cancel = new AbortController();
    void began.then(() => cancel.abort());
    await expect(client.callTool({ name: "a__hold" }, { signal: cancel.signal })).rejects.toThrow();
    await aborted;

    const changed = gate();
    client.setNotificationHandler("notifications/tools/list_changed", changed.open);
    await client.listen({ toolsListChanged: true });
    agent.addTool(tool("two"));
    await changed;
  });

  it("carries neither the gateway's token nor mesh headers that a client made up", async () => {
    const mesh = await testMesh();
    const provider = await mesh.fake("spy", { capability: "look" }, ({ reply }) => reply(text("seen")));
    const env = { MCP_MESH_PROPAGATE_HEADERS: "authorization,x-tenant,x-mesh-*" };
    const { url } = await testGateway(mesh, { token: TOKEN, env });
    const traceId = "a".repeat(32);
    const client = await mcpClient(url, {
      authorization: `Bearer ${TOKEN}`,
      "x-tenant": "acme",
      traceparent: `00-${traceId}-${"b".repeat(16)}-01`,
      "x-mesh-path": "made-up",
      "x-mesh-calling-job-id": "made-up",
      "x-trace-id": "made-up",
    });
    await client.text("spy__look", { kept: 1, _mesh_headers: { "x-mesh-role": "made-up" }, _trace_id: "made-up" });
    const [request] = provider.requests;
    expect(JSON.stringify(request)).not.toMatch(new RegExp(`made-up|${TOKEN}`));
    expect(request.headers).toMatchObject({
      "x-tenant": "acme",
      "x-mesh-path": "gateway:spy__look",
      "x-trace-id": traceId,
    });
    expect(request.body.params.arguments.kept).toBe(1);
  });

  it("keeps each client in a session of its own with a stateful tool", async () => {
    const mesh = await testMesh();
    await mesh.agent("cart", tool("who", { stateful: true, execute: () => api.context().sessionId }));
    const { url } = await testGateway(mesh);
    const [first, second] = [await mcpClient(url), await mcpClient(url)];
    expect(await first.text("cart__who")).toBe(await first.text("cart__who"));
    expect(await first.text("cart__who")).not.toBe(await second.text("cart__who"));
  });

  it("is answered when the gateway stops meanwhile", async () => {
    const mesh = await testMesh();
    const [began, release] = [gate(), gate()];
    await mesh.agent("a", tool("slow", { execute: () => began.open() ?? release }));
    const gateway = await testGateway(mesh);
    const answer = (await mcpClient(gateway.url)).text("a__slow");
    await began;
    const stopped = gateway.stop();
    await expect.poll(async () => (await mesh.listed("?status=healthy")).length).toBe(1);
    release.open("done");
    expect(await answer).toBe("done");
    await stopped;
  });
});

describe("the gateway's door", () => {
  it("turns away a wrong token, a foreign page and a body that is too large", async () => {
    const mesh = await testMesh();
    await mesh.agent("a", tool("one"));
    const { url } = await testGateway(mesh, { token: TOKEN, env: { MCP_MESH_MAX_BODY_BYTES: "2000" } });
    const authorization = `Bearer ${TOKEN}`;
    const status = async (headers, args = {}) =>
      (await http(url, { body: toolCall("a__one", args), headers: { ...MCP_HEADERS, ...headers } })).status;
    expect(await status({ authorization })).toBe(200);
    expect(await status({})).toBe(401);
    expect(await status({ authorization: `${authorization}x` })).toBe(401);
    expect(await status({ authorization, origin: "https://elsewhere.example" })).toBe(403);
    expect(await status({ authorization }, { padding: "x".repeat(3000) })).toBe(413);
  });

  it("needs a token beyond loopback, from the environment or a file", () => {
    const folder = tempFolder({ token: `${TOKEN}\r\n`, empty: "\n" });
    expect(readToken("127.0.0.1", undefined, {})).toBeUndefined();
    expect(() => readToken("0.0.0.0", undefined, { MCP_MESH_GATEWAY_TOKEN: " " })).toThrow("needs a bearer token");
    expect(readToken("0.0.0.0", undefined, { MCP_MESH_GATEWAY_TOKEN: TOKEN })).toBe(TOKEN);
    expect(readToken("0.0.0.0", `${folder}/token`, {})).toBe(TOKEN);
    expect(() => readToken("127.0.0.1", `${folder}/empty`, {})).toThrow("16 or more");
  });

  it("explains a filter that it cannot read", () => {
    expect(() => parseFilters(["{weather"])).toThrow("is not JSON");
    expect(() => parseFilters(['{"tag":["a"]}'])).toThrow('did you mean "tags"');
    expect(() => parseFilters(["tag:"])).toThrow("empty tag");
    expect(() => parseFilters([""])).toThrow("capability");
  });

  it("is described to clients without secrets", () => {
    const reach = { url: "http://127.0.0.1:8100/mcp", needsToken: true };
    const headers = { Authorization: `Bearer \${env:MCP_MESH_GATEWAY_TOKEN}` };
    expect(clientConfig("vscode", reach)).toEqual({ servers: { mesh: { type: "http", url: reach.url, headers } } });
    expect(clientConfig("cursor", reach)).toEqual({ mcpServers: { mesh: { url: reach.url, headers } } });
    expect(() => clientConfig("claude", reach)).toThrow("starts itself");
    const env = { VAULT_TOKEN: "secret", MCP_MESH_GATEWAY_TOKEN: "secret", MCP_MESH_TLS_PROVIDER: "vault" };
    expect(meshVariables(env, "/home")).toEqual({ MCP_MESH_HOME: "/home", MCP_MESH_TLS_PROVIDER: "vault" });
  });
});
