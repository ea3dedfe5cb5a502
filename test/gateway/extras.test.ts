import { describe, expect, it } from "vitest";
import { freePort, http, logged, MCP_HEADERS } from "../support/basics.js";
import { adopt, testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { askingOverHttp, fixture, person, REVISIONS, rawServer } from "../support/relay.js";

import { scriptedServer } from "../support/scripted-server.js";

const adoptAs = (mesh, name, more = {}) => adopt(mesh, fixture("asking", name), { MCP_MESH_AGENT_NAME: name }, more);
const textAt = async (client, uri) => (await client.readResource({ uri })).contents[0].text;
const uris = async (client) => (await client.listResources()).resources.map(({ uri }) => uri);
const updated = (uri) => ({ method: "notifications/resources/updated", params: { uri } });

describe.each(REVISIONS)("to a client of %s, the gateway", (revision) => {
  it("serves the resources, prompts and instructions of several servers as one", async () => {
    const mesh = await testMesh();
    await Promise.all([adoptAs(mesh, "one"), adoptAs(mesh, "two")]);
    const own = mesh.create("own");
    own.addResource({ name: "mine", uri: "own://mine", execute: () => "from an agent" });
    own.addPrompt({ name: "hi", execute: () => "Hi" });
    await own.start();
    const client = await person((await testGateway(mesh)).url, "a", { revision });
    expect(client.getInstructions()).toMatch(
      /^# one\n.*"one__".*Use one with care\.\n\n# two\n.*Use two with care\.$/s,
    );

    // Before any listing, as a client that remembers a URI does.
    expect(await textAt(client, "two://pages/7")).toBe("two has two://pages/7");
    expect(await client.text("two__seen")).toBeTruthy();
    expect(await uris(client)).toEqual([
      ...["note://shared", "one://gone", "hidden://1", "own://mine"],
      ...["meshctl://two/note://shared", "two://gone", "meshctl://two/hidden://1"],
    ]);
    expect(await textAt(client, "note://shared")).toBe("one has note://shared");
    expect(await client.readResource({ uri: "meshctl://two/note://shared" })).toMatchObject({
      contents: [{ uri: "meshctl://two/note://shared", text: "two has note://shared" }],
      extra: 1,
    });
    const linkOf = async (tool) => (await client.callTool({ name: tool, arguments: {} })).content[0].uri;
    expect([await linkOf("one__link"), await linkOf("two__link")]).toEqual(["hidden://1", "meshctl://two/hidden://1"]);
    expect(await textAt(client, "hidden://1")).toBe("one has hidden://1");
    expect(await textAt(client, "own://mine")).toBe("from an agent");
    await expect(textAt(client, "none://x")).rejects.toThrow("Resource not found");
    await expect(textAt(client, "two://gone")).rejects.toMatchObject({ data: { why: "two" } });

    expect((await client.listPrompts()).prompts.map(({ name }) => name)).toEqual([
      "one__greet",
      "own__hi",
      "two__greet",
    ]);
    expect((await client.getPrompt({ name: "two__greet", arguments: { who: "you" } })).messages[0].content.text).toBe(
      "two greets you",
    );
    await expect(client.getPrompt({ name: "three__greet" })).rejects.toThrow('no prompt "three__greet"');
    const ref = { type: "ref/resource", uri: "two://pages/{page}" };
    expect((await client.complete({ ref, argument: { name: "page", value: "p" } })).completion.values).toEqual(["p1"]);
  });

  it("keeps subscriptions for as long as a client wants them, also when the server starts anew", async () => {
    const [mesh, remote] = [await testMesh(), await askingOverHttp()];
    await adopt(mesh, { url: remote.url, headers: {} });
    const { url } = await testGateway(mesh);
    const [client, other] = [await person(url, "a", { revision }), await person(url, "b")];
    const uri = "note://shared";
    const subscribed = async () => JSON.parse(await other.text("old__seen")).subscribed;
    const listening = await (revision === "2026"
      ? client.listen({ resourceSubscriptions: [uri], resourcesListChanged: true })
      : client.subscribeResource({ uri }));
    expect(await subscribed()).toEqual([uri]);

    remote.sessions.clear();
    await expect.poll(subscribed).toEqual([uri]);
    await other.text("old__later", updated(uri));
    await expect.poll(() => client.heardOf("resources/updated")).toMatchObject([{ uri }]);
    await expect.poll(() => client.heardOf("resources/list_changed")).not.toEqual([]);
    expect(other.heardOf("resources/updated")).toEqual([]);

    await (revision === "2026" ? listening.close() : client.unsubscribeResource({ uri }));
    await expect.poll(subscribed).toEqual([]);
  });
});

describe("the gateway", () => {
  it("offers an agent's resources only to a filter that selects the whole of it, but follows a link", async () => {
    const mesh = await testMesh();
    await Promise.all([adoptAs(mesh, "one"), adoptAs(mesh, "two")]);
    const own = mesh.create("own");
    own.addResource({ name: "mine", uri: "own://mine", tags: ["beta"], execute: () => "" });
    await own.start();
    const through = async (...filters) => person((await testGateway(mesh, { filters })).url, "a");
    expect(await uris(await through("tag:two"))).toEqual(["note://shared", "two://gone", "hidden://1"]);
    expect(await uris(await through("tag:-beta,-one,-two"))).toEqual([]);

    const linksOnly = await through("link");
    expect([await uris(linksOnly), linksOnly.getInstructions()]).toEqual([[], undefined]);
    await expect(textAt(linksOnly, "hidden://1")).rejects.toThrow("not found");
    await linksOnly.text("two__link");
    expect(await textAt(linksOnly, "hidden://1")).toBe("two has hidden://1");
    await expect(textAt(linksOnly, "note://shared")).rejects.toThrow("not found");
    expect(JSON.stringify(await mesh.listed())).not.toContain("__mesh");
  });

  it("passes on what a server says outside any call, and tells of servers that come and go", async () => {
    const mesh = await testMesh();
    const { url } = await testGateway(mesh);
    const [client, other] = [await person(url, "a"), await person(url, "b")];
    const bridge = await adoptAs(mesh, "one");
    await expect.poll(() => client.heardOf("prompts/list_changed")).toHaveLength(1);
    await client.subscribeResource({ uri: "note://shared" });
    await client.text("one__later", { method: "notifications/message", params: { level: "info", data: "idle" } });
    await expect.poll(() => client.heardOf("message")).toEqual([{ level: "info", data: "idle" }]);
    // That one came just after the client's call, so it was for that client alone.
    await client.text("one__later", {
      method: "notifications/message",
      params: { level: "info", data: "for all" },
      afterMs: 1500,
    });
    await expect.poll(() => other.heardOf("message")).toEqual([{ level: "info", data: "for all" }]);

    await bridge.stop();
    await expect.poll(() => uris(client)).toEqual([]);
    await adoptAs(mesh, "one");
    await expect.poll(() => client.text("one__seen").catch(() => "")).toContain('"subscribed":["note://shared"]');
  });

  it("applies a server's access rules to its resources too", async () => {
    const mesh = await testMesh();
    const bridge = await adoptAs(mesh, "one", { allow: ["nobody"] });
    const direct = await person(`${bridge.url}/mcp`, "a");
    await expect(textAt(direct, "note://shared")).rejects.toThrow("allow list");
    await expect(direct.subscribeResource({ uri: "note://shared" })).rejects.toThrow("allow list");
    expect(await uris(await person((await testGateway(mesh)).url, "a"))).toEqual([]);
    expect(logged()).toContain("resources/list failed at one");
  });

  it("keeps the list of a server that has turned busy, and says when one that it lacks is worth reading again", async () => {
    const mesh = await testMesh();
    const server = await scriptedServer({
      "resources/list": ({ count, response, reply }) =>
        count === 2
          ? reply({ resources: [{ uri: "a://1", name: "a" }] })
          : response.writeHead(429, { "retry-after": "1" }).end(),
    });
    await adopt(mesh, { url: server.url, headers: {} });
    const client = await person((await testGateway(mesh)).url, "a");
    expect(await uris(client)).toEqual([]);
    await expect.poll(() => client.heardOf("resources/list_changed")).toHaveLength(1);
    await expect.poll(() => uris(client)).toEqual(["a://1"]);
    expect([await uris(client), server.counts["resources/list"]]).toEqual([["a://1"], 3]);
    await expect(textAt(client, "a://1")).rejects.toThrow(/^"resources\/read" is unavailable.*is busy/);
  });

  it("mends a sloppy list, serves a server without tools, and follows an empty cursor", async () => {
    const mesh = await testMesh();
    await adopt(
      mesh,
      rawServer({
        initialize: '{"protocolVersion":"2024-11-05","capabilities":{"resources":{},"prompts":{}}}',
        "tools/list": "{}",
        "resources/list": '{"resources":[{"uri":"a://1","description":null},{"name":"no uri"}],"nextCursor":""}',
        "resources/list ": '{"resources":[{"uri":"a://2","name":"two"}],"nextCursor":null}',
        "prompts/list": '{"prompts":[{"name":"a b","arguments":[{"name":"x","required":null}]}],"nextCursor":""}',
      }),
    );
    const client = await person((await testGateway(mesh)).url, "a");
    expect((await client.listResources()).resources).toEqual([
      { uri: "a://1", name: "a://1" },
      { uri: "a://2", name: "two" },
    ]);
    expect((await client.listPrompts()).prompts).toEqual([
      { name: expect.stringMatching(/^old__a_b_/), arguments: [{ name: "x" }] },
    ]);
  });

  it("leaves the agent's name off what is unique, if it is told to", async () => {
    const mesh = await testMesh();
    await adoptAs(mesh, "one", { tools: { include: ["seen", "l*", "missing"], exclude: ["l?g", "later"] } });
    await mesh.agent("own", { name: "seen", execute: () => "" });
    const client = await person((await testGateway(mesh, { bareNames: true })).url, "a");
    expect((await client.listTools()).tools.map(({ name }) => name).sort()).toEqual(["link", "one__seen", "own__seen"]);
    expect((await client.getPrompt({ name: "greet", arguments: { who: "you" } })).messages).toHaveLength(1);
    expect(logged()).toContain('The server has no tool "missing"');
  });

  it("goes on with a session after it was idle or restarted, but not after it was ended", async () => {
    const [mesh, port] = [await testMesh(), await freePort()];
    await adoptAs(mesh, "one");
    const first = await testGateway(mesh, { port, env: { MCP_MESH_SESSION_TTL: "0.001" } });
    const client = await person(first.url, "a");
    await person(first.url, "another, whose handshake clears idle sessions away");
    expect(await client.text("one__ask", { questions: ["1"] })).toBe("a:1");

    await first.stop();
    const { url } = await testGateway(mesh, { port });
    expect(await client.text("one__ask", { questions: ["2"] })).toBe("a:2");
    await expect.poll(() => client.heardOf("tools/list_changed"), { timeout: 10_000 }).toHaveLength(1);

    const ping = (id) =>
      http(url, { body: { jsonrpc: "2.0", id: 1, method: "ping" }, headers: { ...MCP_HEADERS, "mcp-session-id": id } });
    const { sessionId } = client.transport;
    await client.transport.terminateSession();
    expect([(await ping(sessionId)).status, (await ping("made-up")).status]).toEqual([404, 404]);
  });
});
