import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { LocalMediaStore, mesh } from "../../src/index.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { openAuthority } from "../../src/tls/authority.js";
import { openEntityStore } from "../../src/tls/entity-store.js";
import { draw, PNG } from "../media/support.js";
import { tempFolder, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { strictVendor } from "../support/strict/vendor.js";
import { asFiles, https, leaf, tlsMesh, withEnv } from "../support/tls.js";
import { callThenTell, mockVendor, startProvider } from "../support/vendor.js";

test("on TLS a provider does not lend its certificate to another entity", async () => {
  const [home, partnerHome] = [tempFolder(), tempFolder()];
  const tls = { MCP_MESH_TLS_PROVIDER: "local", MCP_MESH_HOME: home };
  for (const folder of [home, partnerHome]) {
    await openAuthority(join(folder, "tls"));
  }
  const book = await openEntityStore({ MCP_MESH_HOME: home });
  await book.register("partner", join(partnerHome, "tls/ca.pem"));
  for (const [name, value] of Object.entries(tls)) {
    vi.stubEnv(name, value);
  }
  const net = await testMesh(tls);
  const pay = vi.fn(() => `paid by ${mesh.context().caller.name}`);
  const bank = await net.agent("bank", { name: "pay", allow: ["local-dev/*"], execute: pay });
  await startProvider(net, "provider", await mockVendor(callThenTell(["pay"])));

  /** What an agent gets with the loop at the provider, and then with the loop at its own side. */
  async function ask(name) {
    const tools = [{ function: { name: "pay", _mesh_endpoint: bank.url } }];
    const request = { messages: [{ role: "user", content: "Pay" }], tools };
    const answers = [];
    const agent = net.create(name).addLlmTool({
      name: "ask",
      provider: {},
      filter: ["pay"],
      dependencies: [{ capability: "llm", tags: ["-ai.mcpmesh.stream"] }],
      execute: async (_args, { llm }, chat) => answers.push((await chat({ request })).content, await llm("Pay")),
    });
    await agent.start();
    const { catalog, inbound } = agent.runtime;
    const tool = catalog.get("ask");
    await inbound.serve(tool, inbound.open(tool, { client: { origin: "mesh", headers: {} }, args: {} }));
    return answers;
  }
  expect(await ask("insider")).toEqual(["Got paid by provider", "Got paid by insider"]);

  vi.stubEnv("MCP_MESH_HOME", partnerHome);
  vi.stubEnv("MCP_MESH_TRUST_DOMAIN", "partner.test");
  vi.stubEnv("MCP_MESH_TLS_CA", join(home, "tls/ca.pem"));
  expect(await ask("outsider")).toEqual([
    expect.stringContaining("only for verified callers of its own entity"),
    expect.stringContaining("partner/outsider may not call pay"),
  ]);
  expect(pay).toHaveBeenCalledTimes(2);
});

test("on TLS a model is shown no file that the other side of its conversation may not read", async () => {
  vi.stubEnv("MCP_MESH_MEDIA_STORAGE_PATH", tempFolder());
  const net = await tlsMesh();
  const acme = await net.addPartner("acme");
  const ask = async (name, agent, tool, args = {}) =>
    decodeResult(
      (await https(`${agent.url}/mcp`, leaf(net.authority, name), { body: toolCall(tool, args) })).json.result,
    );
  let link: unknown;
  const open = { ...draw(), name: "sketch" };
  const maker = await net.agent("maker", draw({ allow: ["provider", "friend"] }), open, {
    name: "echo",
    execute: () => link,
  });
  const vendor = await strictVendor(({ results, files }) =>
    results.length === 0 ? { call: ["echo", {}] } : { text: files.length > 0 ? "shown" : results[0] },
  );
  const provider = await startProvider(net, "provider", vendor);
  const guarded = await ask("friend", maker, "draw");

  // The provider has the file in its store, and may read it from its maker too.
  link = guarded;
  const request = {
    messages: [{ role: "user", content: "Look" }],
    tools: [{ function: { name: "echo", _mesh_endpoint: maker.url } }],
  };
  expect((await ask("friend", provider, "process_chat", { request })).content).toBe("shown");
  expect((await ask("other", provider, "process_chat", { request })).content).toContain("does not allow it");

  // The same holds for a partner's provider, when the consumer runs the loop.
  await withEnv(asFiles(leaf(acme, "theirs", { domain: "acme.example" }), net.ca), () =>
    startProvider(net, "theirs", vendor),
  );
  const consumer = net.create("friend").addLlmTool({
    name: "look",
    provider: { tags: ["theirs"] },
    filter: ["echo"],
    execute: (_args, { llm }) => llm("Look"),
  });
  await consumer.start();
  expect(await ask("admin", consumer, "look")).toContain("does not allow it");
  link = { type: "resource_link", uri: await new LocalMediaStore().upload(PNG, "unserved.png") };
  expect(await ask("admin", consumer, "look")).toContain("does not allow it");
  link = await ask("admin", maker, "sketch");
  expect(await ask("admin", consumer, "look")).toBe("shown");
});
