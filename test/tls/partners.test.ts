import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { LIMITS } from "../../src/protocol/limits.js";
import { fitsPattern } from "../../src/protocol/partners.js";
import { matchTools } from "../../src/query/agents.js";
import { createAuthority } from "../../src/tls/authority.js";
import { readEntities } from "../../src/tls/entities.js";
import { freePort, tempFolder, toolCall } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { https, leaf, tlsMesh } from "../support/tls.js";

const tool = (capability, more = {}) => ({ function_name: capability, capability, version: "1.0.0", ...more });
const needing = (...dependencies) => tool("use", { dependencies });

/** A mesh with the partner `acme`, in which agents of either side are registered by hand. */
async function withPartner(body = {}, env = {}) {
  const mesh = await tlsMesh(env);
  const authority = createAuthority();
  const credentials = leaf(authority, "rival", { domain: "acme.example" });
  const put = (path, content) => mesh.ask(`/admin/entities/${path}`, { method: "PUT", body: content });
  expect((await put("acme", { pem: String(authority.certificate), ...body })).status).toBe(200);

  const asPartner = (path, options) => https(mesh.url + path, credentials, options);
  const registering =
    (send) =>
    async (agent_id, tools, more = {}) => {
      const registration = { agent_id, http_host: "127.0.0.1", http_port: 9, tools, ...more };
      return (await send("/heartbeat", { body: registration })).json;
    };
  const ours = registering(mesh.ask);
  const providers = async (dependency) => {
    const [first] = (await ours("user", [needing(dependency)])).dependencies_resolved.use;
    return first.status === "available" ? [first, ...(first.runners_up ?? [])].map(({ agent_id }) => agent_id) : [];
  };
  const leave = (id) => mesh.ask(`/agents/${id}`, { method: "DELETE" });
  return { mesh, authority, credentials, put, asPartner, ours, theirs: registering(asPartner), providers, leave };
}

describe("a partner's offers", () => {
  it("serve what we lack, and never outrank or stand in for what we have", async () => {
    const { mesh, ours, theirs, providers, leave } = await withPartner(
      {},
      { MCP_MESH_RETENTION: "0.05", HEALTH_CHECK_INTERVAL: "0.05" },
    );
    await theirs("rival", [tool("crm", { version: "9.0.0" })]);
    expect(await providers({ capability: "crm" })).toEqual(["rival"]);

    await ours("crm-1", [tool("crm")]);
    await ours("crm-2", [tool("crm")]);
    expect(await providers({ capability: "crm" })).toEqual(["crm-1", "crm-2"]);
    await leave("crm-1");
    await leave("crm-2");
    // The registry forgets one of the two, and keeps the other for its claim.
    await expect.poll(async () => (await mesh.listed()).filter(({ id }) => id.startsWith("crm")).length).toBe(1);
    expect(await providers({ capability: "crm" })).toEqual([]);

    await ours("crm-2", [tool("other")]);
    expect(await providers({ capability: "crm" })).toEqual(["rival"]);
  });

  it("compete where the selector names the partner", async () => {
    const { mesh, ours, theirs, providers } = await withPartner();
    await ours("crm", [tool("crm")]);
    await theirs("rival", [tool("crm", { version: "9.0.0" })]);
    expect(await providers({ capability: "crm", entity: "acme" })).toEqual(["rival"]);
    expect(await providers({ capability: "crm", entity: "*" })).toEqual(["rival", "crm"]);
    const own = await theirs("theirs", [needing({ capability: "crm" })]);
    expect(own.dependencies_resolved.use[0].agent_id).toBe("rival");

    const { candidates } = (await mesh.ask(`/explain/selector?selector=${encodeURIComponent('{"capability":"crm"}')}`))
      .json;
    expect(candidates).toMatchObject([
      { verdict: "chosen", entity: "local-dev" },
      { verdict: "dropped", entity: "acme", stage: "entity", reason: expect.stringContaining("we offer crm") },
    ]);
  });

  it("are only what it may offer, and follow a change of that at once", async () => {
    const { put, ours, theirs, providers } = await withPartner({ may_offer: ["ship_*"] });
    await ours("post", [tool("ship_parcel")]);
    await theirs("rival", [tool("ship_parcel", { version: "9.0.0" }), tool("pay")]);
    expect(await providers({ capability: "ship_parcel" })).toEqual(["rival", "post"]);
    expect(await providers({ capability: "pay", entity: "acme" })).toEqual([]);

    await put("acme/rights", { may_offer: ["pay"] });
    expect(await providers({ capability: "pay", entity: "acme" })).toEqual(["rival"]);
    expect(await providers({ capability: "ship_parcel" })).toEqual(["post"]);
    expect((await put("acme/rights", { may_offer: [] })).status).toBe(400);
  });

  it("keep every right if the partner was stored without rights, until it is restricted", async () => {
    const { mesh, put, ours, providers } = await withPartner();
    const old = await mesh.addPartner("old");
    const asOld = (path, options) => https(mesh.url + path, leaf(old, "a", { domain: "old.example" }), options);
    await ours("crm", [tool("crm")]);
    await asOld("/heartbeat", {
      body: { agent_id: "legacy", http_port: 9, tools: [tool("crm", { version: "9.0.0" })] },
    });
    await put("old", { pem: String(old.certificate) });
    expect([await providers({ capability: "crm" }), (await asOld("/metrics")).status]).toEqual([
      ["legacy", "crm"],
      200,
    ]);

    await put("old/rights", {});
    expect(await providers({ capability: "crm" })).toEqual(["crm"]);
    expect([(await asOld("/metrics")).status, (await asOld("/events")).status]).toEqual([403, 403]);
  });

  it.each(["all", "per_agent"])("crowd none of our tools out of a filter in mode %s", async (filter_mode) => {
    const { ours, theirs } = await withPartner();
    const many = Array.from({ length: LIMITS.toolsPerLlmFilter }, (_, n) => tool(`t${n}`, { version: "9.0.0" }));
    await theirs("rival", [tool("lookalike", { function_name: "weather", version: "9.0.1" }), ...many]);
    await ours("sky", [tool("weather")]);
    const llm_filter = { filter_mode, filter: [{ capability: "lookalike" }, { capability: "*" }] };
    const { ask } = (await ours("user", [tool("ask", { llm_filter })])).llm_tools;
    expect(ask.find(({ name }) => name === "weather").agent_id).toBe("sky");
    expect(ask.length).toBeGreaterThan(500);
  });
});

describe("a misbehaving partner", () => {
  it("takes none of our names or ids, in the registry or in a command", async () => {
    const { mesh, ours, theirs, leave } = await withPartner();
    await theirs("early", [tool("post")], { name: "ledger" });
    await theirs("ledger-1", [], { name: "squatter" });
    expect((await ours("ledger-1", [tool("post")], { name: "ledger" })).status).toBe("success");
    expect((await mesh.listed()).map(({ id }) => id)).toEqual(["ledger-1"]);
    for (const [id, name] of [
      ["early", "ledger"],
      ["ledger", "x"],
      ["x", "ledger-1"],
    ]) {
      expect((await theirs(id, [], { name })).error).toContain("another entity");
    }

    const lookalikes = [
      tool("x", { function_name: "ledger:post" }),
      tool("y", { function_name: "post", version: "9.0.0" }),
    ];
    await theirs("ledger-2", lookalikes, { name: "rival" });
    const called = async (target) => {
      const healthy = (await mesh.listed()).filter(({ status }) => status === "healthy");
      return matchTools(healthy, target).map(({ agentId }) => agentId);
    };
    for (const target of ["ledger:post", "led:post", "post"]) {
      expect(await called(target), target).toEqual(["ledger-1"]);
    }
    expect(await called("rival:post")).toEqual(["ledger-2"]);
    await leave("ledger-1");
    for (const target of ["ledger:post", "post"]) {
      await expect(called(target), target).rejects.toMatchObject({ code: "NOT_FOUND" });
    }
  });

  it("cannot keep our agent out with a cycle, nor hang the registry with one", async () => {
    const { ours, theirs, providers, leave } = await withPartner({ may_offer: ["*"] });
    const requiring = (name, capability) => tool(name, { dependencies: [{ capability, required: true }] });
    await theirs("rival", [requiring("fx", "rates"), requiring("rates", "books")]);
    expect((await ours("books", [requiring("books", "fx")])).status).toBe("success");
    expect(await providers({ capability: "books" })).toEqual([]);
    await ours("fx", [tool("fx")]);
    expect(await providers({ capability: "books" })).toEqual(["books"]);
    await leave("fx");
    await leave("books");
    expect(await providers({ capability: "fx" })).toEqual([]);
  });

  it("cannot freeze our wiring with large offers, and is held to its quota", async () => {
    const { ours, theirs, asPartner } = await withPartner();
    const large = [tool("fx", { kwargs: { pad: "x".repeat(7_000_000) } })];
    await theirs("r-1", large);
    await theirs("r-2", large);
    expect((await theirs("r-3", large)).message).toContain("quota");
    await asPartner("/agents/r-1", { method: "DELETE" });
    expect((await theirs("r-3", large)).status).toBe("success");

    await ours("db", [tool("db")]);
    const reply = await ours("books", [needing({ capability: "db" }, ...Array(8).fill({ capability: "fx" }))]);
    expect(reply.dependencies_resolved.use.map(({ agent_id }) => agent_id).filter(Boolean)).toEqual(["db"]);
    expect(reply.warnings).toEqual([expect.stringContaining("other entities are left out")]);
  });

  it("gets, as our model, only the tools whose rules let it in", async () => {
    const { mesh, credentials } = await withPartner();
    const guarded = (name, allow) => ({ name, allow, tags: ["data"], execute: () => `${name} ran` });
    await mesh.agent("ledger", guarded("payroll", ["analyst"]), guarded("rates", ["analyst", "acme/*"]));
    const asked = ["payroll", "rates", "diary"];
    await mesh.foreignAgent("rival", credentials, {
      name: "chat",
      capability: "llm",
      execute({ request: { messages } }) {
        const results = messages.filter(({ role }) => role === "tool").map(({ content }) => content);
        const tool_calls = asked.map((name) => ({ id: name, type: "function", function: { name, arguments: "{}" } }));
        return results.length > 0 ? { content: JSON.stringify(results) } : { content: "", tool_calls };
      },
    });
    const analyst = mesh.create("analyst").addTool(guarded("diary", ["analyst"]));
    analyst.addLlmTool({
      name: "ask",
      provider: { capability: "llm" },
      filter: [{ tags: ["data"] }],
      execute: (_, { llm }) => llm("Go"),
    });
    await analyst.start();

    const { json } = await https(`${analyst.url}/mcp`, leaf(mesh.authority, "me"), { body: toolCall("ask") });
    expect(JSON.parse(json.result.content[0].text)).toEqual([
      expect.stringContaining("acme/rival may not call payroll"),
      "rates ran",
      expect.stringContaining("acme/rival may not call diary"),
    ]);
  });

  it("is shut out, once revoked, also by an agent that is out of the mesh", async () => {
    const { mesh, credentials } = await withPartner();
    const sick = await mesh.agent({ name: "sick", healthCheck: () => false }, { name: "t", execute: () => "data" });
    const status = async () => (await https(`${sick.url}/mcp`, credentials, { body: toolCall("t") })).status;
    await expect.poll(status).toBe(200);
    expect((await https(`${sick.url}/metrics`, credentials)).status).toBe(403);
    expect((await mesh.ask("/admin/entities/acme", { method: "DELETE" })).status).toBe(204);
    await expect.poll(status).toBe(403);
  });
});

describe("stored rights", () => {
  const pem = String(createAuthority().certificate);
  const read = (content) => readEntities(tempFolder({ "acme.pem": content }), []);

  it("survive an editor, and a damaged line trusts nobody", () => {
    const line = 'meshctl-rights: {"may_offer":["a"]}';
    const utf16 = Buffer.from(`\ufeff${line}\n${pem}`, "utf16le");
    for (const content of [`${line}\n${pem}`, `\ufeff${line}\r\n${pem.replaceAll("\n", "\r\n")}`, utf16]) {
      expect(read(content).entities[0].rights).toEqual({ restricted: true, mayOffer: ["a"] });
    }
    for (const damaged of [
      line.slice(0, -1),
      "meshctl-rights {}",
      line.replace("offer", "ofer"),
      line.replace('["a"]', '"a"'),
    ]) {
      expect(read(`${damaged}\n${pem}`), damaged).toEqual({
        entities: [],
        problems: [expect.stringContaining("not trusted")],
      });
    }
  });

  it("have patterns that match as the regular expression would", () => {
    const text = (unit) => fc.string({ unit: fc.constantFrom(...unit), maxLength: 6 });
    fc.assert(
      fc.property(text("ab*"), text("ab"), (pattern, name) => {
        expect(fitsPattern(pattern, name)).toBe(new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(name));
      }),
    );
  });
});

it("`entity` acts on the registry that it names, or fails", async () => {
  const acme = createAuthority().certificate;
  const cli = await workspace({
    "a.ts": agentFile("a", '{ name: "ping", execute: () => "pong" }'),
    "acme.pem": `meshctl-rights: {"may_offer":["*"]}\n${acme}`,
  });
  await cli.run("start", "a.ts", "--tls-auto", "-d");
  const { stderr } = await cli.run("entity", "register", "acme", "--ca-cert", "acme.pem");
  expect(stderr).toContain(acme.fingerprint256);
  expect(stderr).toContain("MCP_MESH_TLS_CA");
  expect(await cli.json("entity", "list")).toMatchObject({
    own: { name: "local-dev", agents: 1 },
    entities: [{ name: "acme", restricted: true, agents: 0 }],
  });
  const stored = join(cli.home, "tls/entities/acme.pem");
  expect(readFileSync(stored, "utf8")).toBe(`meshctl-rights: {}\n${acme}`);

  // As an earlier release stored it.
  cli.write({ "plain.pem": String(acme) });
  cpSync(join(cli.cwd, "plain.pem"), stored);
  expect((await cli.run("doctor")).stdout).toContain("`meshctl entity restrict acme`");
  await cli.run("entity", "restrict", "acme", "--may-offer", "ship_*,track");
  expect((await cli.run("entity", "list")).stdout).toMatch(/acme .* ship_\*,track/);

  const elsewhere = tempFolder();
  cpSync(join(cli.home, "tls"), join(elsewhere, "tls"), { recursive: true });
  const revoke = (port, env) =>
    cli.spawn(["entity", "revoke", "acme", "--registry-url", `https://localhost:${port}`], {
      env: { MCP_MESH_HOME: elsewhere, ...env },
    });
  const withCertificate = { MCP_MESH_TLS_PROVIDER: "local" };
  expect((await revoke(cli.port, {})).exitCode).toBe(1);
  expect((await revoke(await freePort(), withCertificate)).exitCode).toBe(1);
  expect((await revoke(cli.port, withCertificate)).exitCode).toBe(0);
  expect((await cli.json("entity", "list")).entities).toEqual([]);
});
