import { describe, expect, it } from "vitest";
import { mesh as api } from "../../src/index.js";
import { gate } from "../support/basics.js";
import { adopt, testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { askingOverHttp, fixture, loggingAt, modernOverHttp, person, REVISIONS } from "../support/relay.js";

import { leaf, tlsMesh } from "../support/tls.js";

async function behindGateway(server) {
  const mesh = await testMesh();
  const bridge = await adopt(mesh, server);
  return { mesh, bridge, url: (await testGateway(mesh)).url };
}
const seenBy = async (client) => JSON.parse(await client.text("old__seen"));
const FORM = { type: "object", properties: { answer: { type: "string" } } };

describe.each([
  ["stdio", async () => fixture("asking")],
  ["HTTP", askingOverHttp],
])("a server of 2025 over %s", (_transport, start) => {
  it("asks each of several clients only its own questions, in both revisions, and runs once for each call", async () => {
    const { url } = await behindGateway(await start());
    const clients = await Promise.all(
      ["a", "b", "c", "d"].map((name, n) => person(url, name, { revision: REVISIONS[n % 2] })),
    );
    const answers = clients.map((client, n) =>
      client.text("old__ask", { questions: [`${n}.1`, `${n}.2`], afterMs: 20 }),
    );
    expect(await Promise.all(answers)).toEqual(["a:0.1,a:0.2", "b:1.1,b:1.2", "c:2.1,c:2.2", "d:3.1,d:3.2"]);
    expect(clients.map(({ asked }) => asked.join())).toEqual(["0.1,0.2", "1.1,1.2", "2.1,2.2", "3.1,3.2"]);
    expect(await Promise.all(clients.map((client) => client.text("old__sample")))).toEqual(["a", "b", "c", "d"]);
    expect((await seenBy(clients[0])).started).toBe(4);
  });

  it("gets each client's own roots although it keeps them, and none outside a call", async () => {
    const { url } = await behindGateway(await start());
    const [a, b, plain] = [
      await person(url, "a"),
      await person(url, "b", { revision: "2026" }),
      await person(url, "c", { capabilities: {} }),
    ];
    const rootsOf = async (client) => JSON.parse(await client.text("old__roots")).map(({ uri }) => uri);
    expect([await rootsOf(a), await rootsOf(b), await rootsOf(plain), await rootsOf(a)]).toEqual([
      ["file:///a"],
      ["file:///b"],
      [],
      ["file:///a"],
    ]);
    a.roots = [{ uri: "file:///moved" }];
    await a.sendRootsListChanged();
    expect(await rootsOf(a)).toEqual(["file:///moved"]);
    expect((await seenBy(a)).rootsAtStart?.roots).toBeUndefined();
  });
});

describe("a question of a stdio server", () => {
  it("is held while another client's call could have caused it, and never goes to that client", async () => {
    const { url, mesh } = await behindGateway(fixture("asking"));
    const [a, b] = [await person(url, "a"), await person(url, "b")];
    const held = b.text("old__hold");
    await expect.poll(async () => (await seenBy(b)).holding).toBe(1);
    const answer = a.text("old__ask", { questions: ["secret"] });
    await expect.poll(async () => (await seenBy(b)).started, { timeout: 5000 }).toBe(1);
    expect([a.asked, b.asked]).toEqual([[], []]);
    await b.text("old__release");
    expect([await held, await answer, b.asked]).toEqual(["released", "a:secret", []]);

    // An agent's own call has no client, so its question fails, although one that could answer is there.
    const ask = await mesh.proxy("ask");
    await expect(ask({ questions: ["nobody's"] })).rejects.toThrow("cannot be asked for input");
    expect(a.asked).toEqual(["secret"]);
  });

  it("does not hold up another client's calls while it is open, and is withdrawn with its call", async () => {
    const { url } = await behindGateway(fixture("asking"));
    const [asked, withdrawn] = [gate(), gate()];
    const onAsked = (_message, signal) => {
      signal.addEventListener("abort", withdrawn.open);
      asked.open();
      return withdrawn;
    };
    const [a, b] = [await person(url, "a", { onAsked }), await person(url, "b")];
    await seenBy(b);
    const cancel = new AbortController();
    a.callTool({ name: "old__ask", arguments: { questions: ["q"] } }, { signal: cancel.signal }).catch(() => {});
    await asked;
    expect((await seenBy(b)).started).toBe(1);
    cancel.abort();
    await withdrawn;
  });

  it("teaches the bridge that its tool asks, also when one client has made several calls at once", async () => {
    const { url } = await behindGateway(fixture("asking"));
    const [a, b] = [await person(url, "a"), await person(url, "b")];
    const ask = (client, question) => client.text("old__ask", { questions: [question], afterMs: 20 });
    expect(await Promise.all([ask(a, "1"), ask(a, "2")])).toEqual(["a:1", "a:2"]);
    expect(await Promise.all([ask(a, "3"), ask(b, "4")])).toEqual(["a:3", "b:4"]);
  });

  it("is only of the kinds that the server is told of, and a caller without roots has none", async () => {
    const mesh = await testMesh();
    await adopt(mesh, fixture("asking"), {}, { questions: ["roots"] });
    const { callTool } = await mesh.proxy("declared");
    expect([await callTool("declared"), await callTool("roots")]).toEqual([["roots"], []]);
  });

  it("brings back a refusal or an error, and fails at once for a client that cannot be asked", async () => {
    const { url, bridge } = await behindGateway(fixture("asking"));
    const declining = await person(url, "a", { onAsked: () => ({ action: "decline" }) });
    const failing = await person(url, "b", {
      onAsked: () => Promise.reject(Object.assign(new Error("No way"), { code: -7 })),
    });
    const args = { questions: ["q"] };
    expect(await declining.text("old__ask", args)).toBe("");
    expect(await failing.text("old__ask", args)).toBe("MCP error -7: No way");
    expect(await (await person(url, "c", { capabilities: {} })).text("old__ask", args)).toContain(
      "cannot be asked for input",
    );
    await expect(
      (await person(url, "d", { capabilities: {}, revision: "2026" })).text("old__ask", args),
    ).rejects.toMatchObject({ code: -32_021 });
    for (const revision of REVISIONS) {
      expect(await (await person(`${bridge.url}/mcp`, "direct", { revision })).text("ask", args)).toBe("direct:q");
    }
  });
});

describe.each(REVISIONS)("a client of %s", (revision) => {
  it("is asked across mesh hops, by a server and by the agents between", async () => {
    const { mesh, url } = await behindGateway(fixture("asking"));
    let runs = 0;
    const own = async (message) => (await api.context().elicit({ message, requestedSchema: FORM })).content.answer;
    const step = (name, next) => ({
      name,
      dependencies: [{ capability: next, required: true }],
      execute: async (args, proxy) => `${await own(`${name} ${++runs}`)} ${await proxy(args)}`,
    });
    await mesh.agent("inner", step("second", "ask"), step("first", "second"));
    await mesh.agent("outer", step("start", "first"));
    const client = await person(url, "a", { revision });
    await expect.poll(async () => (await client.listTools()).tools.map(({ name }) => name)).toContain("outer__start");
    expect(await client.text("outer__start", { questions: ["last"] })).toBe("a:start 1 a:first 2 a:second 3 a:last");
  });

  it("gets the log messages of its own calls, at its own level", async () => {
    const { url, mesh } = await behindGateway(fixture("asking"));
    await mesh.agent("own", { name: "log", execute: () => api.context().log("error", "from an agent") });
    const [client, other] = [await person(url, "a", { revision }), await person(url, "b")];
    await expect.poll(async () => (await client.listTools()).tools.map(({ name }) => name)).toContain("own__log");
    const level = revision === "2026" ? loggingAt("info") : void (await client.setLoggingLevel("info"));
    await client.text("old__log", { data: "a" }, level);
    await client.text("own__log", {}, level);
    await other.text("old__log", { data: "b" });
    expect(client.heardOf("message")).toEqual([
      { level: "error", logger: "own", data: "error a" },
      { level: "error", data: "from an agent" },
    ]);
    expect(other.heardOf("message").map(({ data }) => data)).toEqual(["debug b", "error b"]);
  });

  it.each([
    ["stdio", async () => fixture("modern")],
    ["HTTP", modernOverHttp],
  ])("uses a server that speaks only 2026 over %s", async (_transport, start) => {
    const { url, mesh } = await behindGateway(await start());
    const client = await person(url, "a", { revision });
    expect(client.getInstructions()).toBe("Be modern.");
    await client.listTools();
    expect(await client.text("old__where", { region: "Zürich " })).toBe("in Zürich ");
    expect(await client.text("old__ask", {}, revision === "2026" ? loggingAt("info") : {})).toBe("a:one,a:two");
    expect(client.heardOf("message")).toEqual([{ level: "error", data: "answered" }]);
    const { structuredContent } = await client.callTool({ name: "old__list" });
    expect(structuredContent).toEqual(revision === "2026" ? [1, 2] : { result: [1, 2] });
    expect(await (await mesh.proxy("list")).structured()).toEqual([1, 2]);

    const uri = "note://modern";
    expect((await client.readResource({ uri })).contents).toEqual([{ uri, text: "modern" }]);
    await (revision === "2026" ? client.listen({ resourceSubscriptions: [uri] }) : client.subscribeResource({ uri }));
    await client.text("old__touch");
    await expect.poll(() => client.heardOf("resources/updated")).toMatchObject([{ uri }]);
  });
});

it("on TLS, a partner behind one of our agents may ask the user, but not the client's model", async () => {
  const mesh = await tlsMesh();
  const acme = await mesh.addPartner("acme");
  const outcomeOf = (asking) =>
    asking.then(
      () => "answered",
      ({ code }) => code,
    );
  const asker = (name) => ({
    name,
    execute: async () => [
      await outcomeOf(api.context().elicit({ message: name, requestedSchema: FORM })),
      await outcomeOf(api.context().sample({ messages: [], maxTokens: 1 })),
    ],
  });
  await mesh.foreignAgent("theirs", leaf(acme, "theirs", { domain: "acme.example" }), asker("theirs"));
  await mesh.agent("ours", asker("ours"));
  const dependencies = ["ours", "theirs"].map((capability) => ({ capability, required: true }));
  await mesh.agent("front", {
    name: "both",
    dependencies,
    execute: async (_, ours, theirs) => [await ours(), await theirs()],
  });
  const { url } = await testGateway(mesh, { env: mesh.env });
  expect(JSON.parse(await (await person(url, "a")).text("front__both"))).toEqual([
    ["answered", "answered"],
    ["answered", "UNSUPPORTED"],
  ]);
});
