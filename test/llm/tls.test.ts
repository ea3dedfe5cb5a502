import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { mesh } from "../../src/index.js";
import { openAuthority } from "../../src/tls/authority.js";
import { openEntityStore } from "../../src/tls/entity-store.js";
import { tempFolder } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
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
