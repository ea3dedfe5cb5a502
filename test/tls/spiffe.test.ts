import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { describe, expect, it, onTestFinished } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { mesh as api } from "../../src/index.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { identityOf } from "../../src/tls/trust.js";
import { gate, logged, tempFolder, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { svid, workloadApi } from "../support/spire.js";
import { https, tlsMesh, withEnv } from "../support/tls.js";

const REGISTRY = "spiffe://example.org/workload/mcp-mesh-registry";
const PAY = "spiffe://example.org/ns/pay/sa/billing";
const SANDBOX = "spiffe://example.org/ns/sandbox/sa/billing";
const THEIRS = "spiffe://partner.org/billing";

const whoami = (name, allow) => ({ name, allow, execute: () => api.context().caller });
const bundleOf = (...authorities) => Buffer.concat(authorities.map(({ certificate }) => certificate.raw));

/** The caller as the tool saw it, or else the text of the refusal. */
async function ask(agent, tool, credentials, headers = {}) {
  const { json, text } = await https(`${agent.url}/mcp`, credentials, { body: toolCall(tool), headers });
  return json.result && !json.result.isError ? JSON.parse(json.result.content[0].text) : text;
}

/** A mesh in example.org, which federates with partner.org. */
async function federatedMesh() {
  const partner = createAuthority();
  const federated = { "spiffe://partner.org": bundleOf(partner) };
  const spire = await workloadApi(["mcp-mesh-registry", "bank"], { federated });
  const mesh = await testMesh(spire.env);
  return {
    mesh,
    spire,
    partner,
    ours: (id) => svid(spire.authority, id),
    bank: (...tools) => withEnv(spire.env, () => mesh.agent("bank", ...tools)),
    federate(bundles) {
      spire.state.federated = bundles;
      spire.streams.forEach(spire.push);
    },
  };
}

describe("a federated trust domain", () => {
  it("is an entity of its own in access rules and at the registry", async () => {
    const { mesh, partner, bank } = await federatedMesh();
    const agent = await bank(
      whoami("own", ["billing", "*"]),
      whoami("short", ["partner-org/billing"]),
      whoami("whole", [THEIRS]),
    );
    const billing = svid(partner, THEIRS);
    const caller = { name: "billing", entity: "partner-org", spiffeId: THEIRS, verified: true };

    expect(await ask(agent, "own", billing)).toContain("partner-org/billing may not call own");
    expect(await ask(agent, "short", billing)).toEqual(caller);
    expect(await ask(agent, "whole", billing)).toEqual(caller);
    expect((await https(`${mesh.url}/agents`, billing)).status).toBe(200);
    expect((await https(`${mesh.url}/admin/entities`, billing)).status).toBe(403);
  });

  it("vouches for its own IDs alone, and nobody else does", async () => {
    const { mesh, partner, ours, bank } = await federatedMesh();
    const agent = await bank(whoami("open"));
    const claims = [PAY, "spiffe://third.org/billing", "spiffe://partner-org/billing", "https://partner.org/billing"];
    for (const credentials of [...claims.map((id) => svid(partner, id)), ours(THEIRS)]) {
      expect(await ask(agent, "open", credentials)).toContain("may not vouch for");
      expect((await https(`${mesh.url}/agents`, credentials)).status).toBe(403);
    }
  });

  it.each([
    [REGISTRY, REGISTRY, "may not vouch for"],
    ["spiffe://partner.org/registry", REGISTRY, "not the registry"],
    ["spiffe://partner.org/registry", "", "not the registry"],
  ])("cannot stand in for the registry as %s when %j is expected", async (id, expected, reason) => {
    const { spire, partner } = await federatedMesh();
    const server = createServer(svid(partner, id, ["127.0.0.1"]), (_request, response) => response.end("{}"));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());

    const env = { ...spire.env, MCP_MESH_HOME: tempFolder(), MCP_MESH_REGISTRY_SPIFFE_ID: expected };
    const registry = await connectRegistry(`https://127.0.0.1:${server.address().port}`, env);
    onTestFinished(() => registry.http.close());
    await expect(registry.get("/agents")).rejects.toThrow(reason);
  });

  it("joins the mesh with its own SPIRE, and is chosen by a selector", async () => {
    const { mesh, spire, partner, ours, bank } = await federatedMesh();
    const federated = { "example.org": bundleOf(spire.authority) };
    const theirs = await workloadApi(["rates"], { domain: "partner.org", authority: partner, federated });
    await withEnv(theirs.env, () => mesh.agent("rates", whoami("fx", ["spiffe://example.org/workload/bank"])));
    const agent = await bank({
      name: "convert",
      dependencies: [{ capability: "fx", entity: "partner-org" }],
      execute: (_args, fx) => fx(),
    });
    expect(await ask(agent, "convert", ours(PAY))).toMatchObject({ spiffeId: "spiffe://example.org/workload/bank" });
  });

  it("follows SPIRE as its CA is replaced and its bundle withdrawn", async () => {
    const { partner, bank, federate } = await federatedMesh();
    const agent = await bank(whoami("open"));
    const next = createAuthority();
    federate({ "spiffe://partner.org": bundleOf(next) });
    await expect.poll(() => ask(agent, "open", svid(next, THEIRS))).toMatchObject({ entity: "partner-org" });
    expect(await ask(agent, "open", svid(partner, THEIRS))).toContain("not from a CA that this mesh trusts");
    federate({});
    await expect.poll(() => ask(agent, "open", svid(next, THEIRS))).toContain("not from a CA that this mesh trusts");
  });

  it("is left out if its name is taken or its bundle is damaged, and gains nothing by copying our CA", async () => {
    const { spire, partner, ours, bank, federate } = await federatedMesh();
    const other = createAuthority();
    federate({
      "spiffe://partner.org": bundleOf(spire.authority, partner),
      "spiffe://local.dev": bundleOf(spire.authority, other),
      "spiffe://a.org": bundleOf(other),
      "spiffe://a-org": bundleOf(other),
      "spiffe://damaged.org": Buffer.from("nonsense"),
    });
    const agent = await bank(whoami("open"));
    for (const domain of ["local.dev", "a.org", "a-org", "damaged.org"]) {
      expect(logged()).toContain(`The federated trust domain ${domain} is not trusted`);
      expect(await ask(agent, "open", svid(other, `spiffe://${domain}/billing`))).toContain("not from a CA");
    }
    expect(await ask(agent, "open", ours(PAY))).toMatchObject({ entity: "local-dev" });
    expect(await ask(agent, "open", svid(partner, THEIRS))).toMatchObject({ entity: "partner-org" });
    // Two trust domains may have one root.
    expect(await ask(agent, "open", ours(THEIRS))).toMatchObject({ entity: "partner-org" });
  });
});

describe("a whole SPIFFE ID", () => {
  it("tells apart two callers that a short rule lets in alike", async () => {
    const { ours, bank } = await federatedMesh();
    const agent = await bank(whoami("whole", [PAY]), whoami("short", ["billing"]));
    expect(await ask(agent, "whole", ours(PAY))).toMatchObject({ name: "billing", spiffeId: PAY });
    expect(await ask(agent, "whole", ours(SANDBOX))).toContain(`may not call whole. Its SPIFFE ID is ${SANDBOX}.`);
    expect(await ask(agent, "short", ours(PAY))).toMatchObject({ spiffeId: PAY });
    expect(await ask(agent, "short", ours(SANDBOX))).toMatchObject({ spiffeId: SANDBOX });
  });

  it("counts only from the entity that owns its trust domain", async () => {
    const mesh = await tlsMesh();
    const owner = await mesh.addPartner("partner-org");
    const other = await mesh.addPartner("other");
    const agent = await mesh.agent("bank", whoami("whole", [THEIRS]));
    expect(await ask(agent, "whole", svid(owner, THEIRS))).toMatchObject({ spiffeId: THEIRS });
    expect(await ask(agent, "whole", svid(other, THEIRS))).toContain("other/billing may not call");
    expect(await ask(agent, "whole", svid(mesh.authority, THEIRS))).toContain("local-dev/billing may not call");
  });

  it("is never taken from a common name", () => {
    const request = { commonName: PAY, spiffeId: "https://example.org", hosts: [], lifetimeMs: 60_000 };
    const { cert } = issueLeaf(createAuthority(), request);
    expect(identityOf(new X509Certificate(cert), "local-dev").id).toBe(`CN=${PAY}`);
  });

  it("is taken on the word of the registry alone, for the entity that owns it", async () => {
    const { ours, bank } = await federatedMesh();
    const agent = await bank(whoami("whole", [PAY]));
    const relay = (holder, caller) => {
      const onBehalf = new URLSearchParams({ entity: "local-dev", name: "billing", ...caller });
      return ask(agent, "whole", ours(holder), { "x-mesh-on-behalf-of": String(onBehalf) });
    };
    expect(await relay(REGISTRY, { id: PAY })).toMatchObject({ spiffeId: PAY });
    expect(await relay(REGISTRY, { id: SANDBOX })).toContain("may not call");
    expect(await relay(REGISTRY, { id: PAY, entity: "partner-org" })).toContain("may not call");
    expect(await relay(REGISTRY, {})).toContain("may not call");
    expect(await relay(SANDBOX, { id: PAY })).toBeTypeOf("string");
  });

  it("passes through the registry's proxy", async () => {
    const { mesh, partner, ours, bank } = await federatedMesh();
    const agent = await bank(whoami("whole", [PAY, THEIRS]));
    const proxy = { url: `${mesh.url}/proxy/${new URL(agent.url).host}` };
    expect(await ask(proxy, "whole", ours(PAY))).toMatchObject({ spiffeId: PAY });
    expect(await ask(proxy, "whole", svid(partner, THEIRS))).toMatchObject({ spiffeId: THEIRS });
    expect(await ask(proxy, "whole", ours(SANDBOX))).toContain("may not call");
  });

  it("has a fair share of its own at a full agent", async () => {
    const { mesh, spire, ours } = await federatedMesh();
    const release = gate();
    let held = 0;
    const hold = async () => {
      held++;
      await release;
      return {};
    };
    const tools = [{ name: "hold", execute: hold }, whoami("open")];
    const agent = await withEnv(spire.env, () => mesh.agent({ name: "bank", maxInFlight: 2 }, ...tools));
    const calls = [ask(agent, "hold", ours(SANDBOX)), ask(agent, "hold", ours(SANDBOX))];
    await expect.poll(() => held).toBe(2);
    expect(await ask(agent, "open", ours(SANDBOX))).toContain("overloaded");
    expect(await ask(agent, "open", ours(PAY))).toMatchObject({ spiffeId: PAY });
    release.open();
    await Promise.all(calls);
  });

  it.each(["spiffe://example.org", "spiffe://example.org/ns/*", "spiffe://Example.org/a", "spiffe://example.org/a/"])(
    "cannot be written as %s",
    async (rule) => {
      const agent = (await testMesh()).create("bank");
      expect(() => agent.addTool(whoami("whole", [rule]))).toThrow("or a whole SPIFFE ID");
    },
  );
});
