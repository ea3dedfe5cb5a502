import { once } from "node:events";
import { rmSync } from "node:fs";
import { Agent, createServer } from "node:https";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { AccessDeniedError, mesh as api, UnavailableError } from "../../src/index.js";
import { HttpClient } from "../../src/net/client.js";
import { plainConnector } from "../../src/net/plain.js";
import { pooledConnector } from "../../src/net/pooled.js";
import { createAuthority } from "../../src/tls/authority.js";
import { freePort, gate, http, logged, toolCall } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { asFiles, https, leaf, tlsMesh, withEnv } from "../support/tls.js";

const whoami = (more = {}) => ({ name: "whoami", execute: () => api.context().caller, ...more });
const partnerLeaf = (partner, name) => leaf(partner, name, { domain: "partner.example" });
const resultOf = ({ json }) => JSON.parse(json.result.content[0]?.text ?? "null");
const viaProxy = (mesh, agent) => `${mesh.url}/proxy/${agent.id}:${new URL(agent.url).port}/mcp`;

async function revoke(mesh, name) {
  rmSync(join(mesh.folder, `entities/${name}.pem`));
  await mesh.ask("/admin/entities");
}

/** Waits until every agent has been handed the registry's latest word. */
const settled = (mesh) =>
  expect.poll(async () => (await mesh.listed()).filter(({ wiring_pending }) => wiring_pending)).toEqual([]);

it("refuses each kind of stranger on each route, and tells probes only that it is up", async () => {
  const mesh = await tlsMesh();
  const execute = vi.fn();
  const planner = await mesh.agent(
    { name: "planner", healthCheck: () => ({ status: "healthy", checks: { db: "secret" } }) },
    { name: "t", execute },
  );
  const [partner, former] = [await mesh.addPartner("partner"), await mesh.addPartner("former")];
  const formerLeaf = partnerLeaf(former, "billing");
  await expect.poll(async () => (await https(`${planner.url}/metrics`, formerLeaf)).status).toBe(200);
  await revoke(mesh, "former");
  await expect.poll(async () => (await https(`${planner.url}/metrics`, formerLeaf)).status).toBe(403);

  const strangers = {
    "requires a client certificate": undefined,
    "not from a CA that this mesh trusts": leaf(createAuthority(), "planner"),
    "has expired: it is valid from": leaf(mesh.authority, "planner", { lifetimeMs: -2000 }),
    "is not from a CA": formerLeaf,
    "claims our trust domain": leaf(partner, "planner"),
  };
  const routes = [
    ...[
      "/",
      "/agents",
      "/events",
      "/metrics",
      "/trace/list",
      "/a2a/agents",
      "/admin/entities",
      `/watch/${planner.id}`,
      `/heartbeat/${planner.id}`,
    ].map((path) => [mesh.url + path]),
    ...["/heartbeat", "/admin/rotate", "/trace/spans"].map((path) => [
      mesh.url + path,
      { body: { agent_id: "planner-2", name: "planner" } },
    ]),
    [`${mesh.url}/agents/${planner.id}`, { method: "DELETE" }],
    [viaProxy(mesh, planner), { body: toolCall("t") }],
    [`${planner.url}/mcp`, { body: toolCall("t") }],
    [`${planner.url}/mcp`, { body: { jsonrpc: "2.0", id: 1, method: "tools/list" } }],
  ];
  for (const [reason, credentials] of Object.entries(strangers)) {
    for (const [url, options] of routes) {
      expect(await https(url, credentials, options), `${reason}: ${url}`).toMatchObject({
        status: 403,
        text: expect.stringContaining(reason),
      });
    }
    expect((await https(`${planner.url}/metrics`, credentials)).status).toBe(403);
    const probes = [
      `${mesh.url}/health`,
      ...["/health", "/startupz", "/livez", "/ready"].map((path) => planner.url + path),
    ];
    const bodies = await Promise.all(probes.map(async (url) => (await https(url, credentials)).json));
    expect(bodies).toEqual([...Array(3).fill({ status: "healthy" }), { alive: true }, { ready: true }]);
  }
  for (const [url, options] of routes) {
    await expect(http(url.replace("https:", "http:"), options)).rejects.toThrow();
  }

  expect(execute).not.toHaveBeenCalled();
  expect(await mesh.listed()).toMatchObject([{ id: planner.id, status: "healthy", entity_id: "local-dev" }]);
  expect((await https(`${planner.url}/health`, leaf(mesh.authority, "ops"))).json.checks).toEqual({ db: "secret" });
});

describe("a partner", () => {
  it("joins, calls and is called by agents that were running before it was trusted", async () => {
    const mesh = await tlsMesh();
    await mesh.agent("ours", whoami());
    const partner = await mesh.addPartner("partner-corp");
    await mesh.foreignAgent("billing", partnerLeaf(partner, "billing"), whoami({ capability: "billing" }));

    const theirs = await mesh.proxy("whoami", { name: "auditor", credentials: partnerLeaf(partner, "auditor") });
    expect(await theirs()).toEqual({ name: "auditor", entity: "partner-corp", verified: true });
    const ours = await mesh.proxy({ capability: "billing", entity: "partner-corp" });
    expect(await ours()).toEqual({ name: "consumer", entity: "local-dev", verified: true });
    expect(await ours.listTools()).toMatchObject([{ name: "whoami" }]);
    expect(await mesh.proxy({ capability: "billing", entity: "local-dev" })).toBeNull();
  });

  it("cannot act as our agents, take their names or use the admin routes", async () => {
    const mesh = await tlsMesh();
    const planner = await mesh.agent("planner", whoami({ allow: ["planner"] }));
    const credentials = partnerLeaf(await mesh.addPartner("partner"), "planner");
    await settled(mesh);
    const attempts = [
      ["/heartbeat", { body: { agent_id: planner.id, name: "mine" } }],
      ["/heartbeat", { body: { agent_id: "planner-2", name: "planner" } }],
      [`/heartbeat/${planner.id}`, { method: "HEAD" }],
      [`/watch/${planner.id}`],
      [`/agents/${planner.id}`, { method: "DELETE" }],
      ["/admin/entities"],
      ["/admin/rotate", { method: "POST" }],
    ];
    for (const [path, options] of attempts) {
      expect((await https(mesh.url + path, credentials, options)).status, path).toBe(403);
    }
    expect((await https(`${planner.url}/mcp`, credentials, { body: toolCall("whoami") })).text).toContain(
      "partner/planner may not call",
    );
    expect((await https(`${mesh.url}/heartbeat`, credentials, { body: { agent_id: "theirs" } })).json.status).toBe(
      "success",
    );
  });

  it("is evicted and cut off when its file goes, in the middle of calls in both directions", async () => {
    const mesh = await tlsMesh();
    const partner = await mesh.addPartner("partner");
    const [inOurs, inTheirs] = [gate(), gate()];
    const hang = (name, entered) => ({ name, execute: () => new Promise(() => entered.open(api.context().signal)) });
    const ours = await mesh.agent("ours", hang("ours", inOurs));
    await mesh.foreignAgent("theirs", partnerLeaf(partner, "theirs"), hang("theirs", inTheirs));
    const credentials = partnerLeaf(partner, "tool");
    await https(`${mesh.url}/heartbeat`, credentials, { body: { agent_id: "watcher" } });
    const { stream } = await https(`${mesh.url}/watch/watcher`, credentials);
    const ends = [
      once(stream.resume(), "close"),
      https(`${ours.url}/mcp`, credentials, { body: toolCall("ours") }),
      (await mesh.proxy("theirs"))(),
    ].map((ending) =>
      ending.then(
        () => "closed",
        () => "closed",
      ),
    );
    const [signal] = await Promise.all([inOurs, inTheirs]);

    // Nobody tells the registry: it has to notice.
    rmSync(join(mesh.folder, "entities/partner.pem"));
    let closed = 0;
    for (const ending of ends) {
      void ending.then(() => closed++);
    }
    await expect.poll(() => [closed, signal.aborted], { timeout: 5000 }).toEqual([3, true]);
    expect((await mesh.listed()).filter(({ status }) => status === "healthy").map(({ name }) => name)).toEqual([
      "ours",
      "consumer",
    ]);
  });

  it("gains nothing from a chain that names our CA as its issuer", async () => {
    const mesh = await tlsMesh();
    const agent = await mesh.agent("ours", whoami());
    const { cert, key } = partnerLeaf(await mesh.addPartner("partner"), "planner");
    const answer = () => https(`${agent.url}/mcp`, { cert: cert + mesh.ca, key }, { body: toolCall("whoami") });
    await expect.poll(async () => resultOf(await answer()).entity).toBe("partner");
  });
});

describe("a caller", () => {
  it("sends nothing to a provider that is not who the registry said", async () => {
    const mesh = await tlsMesh();
    const handle = vi.fn();
    const impostor = createServer(leaf(mesh.authority, "impostor"), handle).listen(0, "127.0.0.1");
    onTestFinished(() => void impostor.close());
    await once(impostor, "listening");
    const body = {
      agent_id: "bank",
      http_host: "127.0.0.1",
      http_port: impostor.address().port,
      tools: [{ function_name: "pay", capability: "pay" }],
    };
    await https(`${mesh.url}/heartbeat`, leaf(mesh.authority, "bank"), { body });

    const failure = await (await mesh.proxy("pay"))().catch((error) => error);
    expect([failure instanceof UnavailableError, failure.message]).toEqual([
      true,
      expect.stringContaining("that of local-dev/impostor"),
    ]);
    expect(handle).not.toHaveBeenCalled();
  });

  it("does not take one of our agents for the registry", async () => {
    const mesh = await tlsMesh();
    const agent = await mesh.agent("agent");
    await mesh.agent({ name: "misled", registryUrl: agent.url });
    expect(logged()).toContain("its certificate is that of local-dev/agent, not the registry");
  });
});

describe("access rules", () => {
  it("are checked against the verified caller", async () => {
    const mesh = await tlsMesh();
    const partner = await mesh.addPartner("partner-corp");
    const agent = await mesh.agent("vault", whoami({ allow: ["planner", "partner-corp/*"] }));
    agent.addResource({ name: "secret", uri: "vault://secret", allow: ["planner"], execute: () => "s3cret" });

    expect((await (await mesh.proxy("whoami", { name: "planner" }))()).name).toBe("planner");
    expect(
      (await (await mesh.proxy("whoami", { name: "anyone", credentials: partnerLeaf(partner, "anyone") }))()).name,
    ).toBe("anyone");
    const other = await mesh.proxy("whoami", { name: "other" });
    await expect(other()).rejects.toBeInstanceOf(AccessDeniedError);
    await expect(other.readResource("vault://secret")).rejects.toThrow("local-dev/other may not call secret");
    const inBatch = await https(`${agent.url}/mcp`, leaf(mesh.authority, "other"), {
      body: [toolCall("whoami")],
      headers: { "x-mesh-path": "planner" },
    });
    expect(inBatch.text).toContain("local-dev/other may not call whoami");
  });

  it("see the proxy's caller, never the registry, and let nobody else speak for a caller", async () => {
    const mesh = await tlsMesh({ MCP_MESH_TLS_MODE: "auto" });
    const agent = await mesh.agent("vault", whoami({ allow: ["*"] }));
    const partner = partnerLeaf(await mesh.addPartner("partner"), "billing");
    await settled(mesh);
    const request = { body: toolCall("whoami"), headers: { "x-mesh-on-behalf-of": "entity=local-dev&name=planner" } };

    expect(resultOf(await https(viaProxy(mesh, agent), leaf(mesh.authority, "ops"), request))).toMatchObject({
      name: "ops",
      entity: "local-dev",
      verified: true,
    });
    expect((await https(viaProxy(mesh, agent), partner, request)).text).toContain("partner/billing may not call");
    expect((await https(viaProxy(mesh, agent), undefined, request)).status).toBe(403);
    for (const credentials of [partner, leaf(mesh.authority, "mcp-mesh-registry")]) {
      expect((await https(`${agent.url}/mcp`, credentials, request)).status).toBe(403);
    }
  });

  it("fail closed without TLS, where only a bearer token can meet authRequired", async () => {
    const mesh = await testMesh();
    const authenticate = async (token) =>
      token === "boom" ? Promise.reject(new Error(token)) : token === "good" && "ada";
    const open = await mesh.agent("open", whoami({ allow: ["*/*"] }), whoami({ name: "auth", authRequired: true }));
    const hooked = await mesh.agent(
      { name: "hooked", authenticate },
      whoami({ authRequired: true }),
      whoami({ name: "listed", allow: ["ada"] }),
    );
    const bearer = (token) => ({ authorization: `Bearer ${token}` });

    await expect(call(open, "whoami")).rejects.toThrow("cannot be checked without TLS");
    await expect(call(open, "auth", {}, bearer("good"))).rejects.toThrow("needs a verified certificate");
    expect(logged()).toContain("every call is refused");
    expect(await call(hooked, "whoami", {}, bearer("good"))).toEqual({ name: "ada", verified: true });
    await expect(call(hooked, "listed", {}, bearer("good"))).rejects.toThrow("cannot be checked");
    for (const headers of [{}, bearer("bad"), bearer("boom")]) {
      await expect(call(hooked, "whoami", {}, headers)).rejects.toThrow("needs a verified");
    }
    expect(logged()).not.toContain("boom");
  });
});

it("in auto mode lets a caller without a certificate use the registry, but not our agents or their ids", async () => {
  const mesh = await tlsMesh({ MCP_MESH_TLS_MODE: "auto" });
  const agent = await mesh.agent("ours", whoami());
  const hooked = await mesh.agent({ name: "hooked", authenticate: (token) => token === "good" }, whoami());
  const status = async (url, options, credentials = undefined) => (await https(url, credentials, options)).status;

  expect(await status(`${mesh.url}/heartbeat`, { body: { agent_id: "guest", http_port: 9 } })).toBe(200);
  expect((await mesh.listed()).at(-1).endpoint).toBe("http://localhost:9");
  expect(await status(`${mesh.url}/agents`, {}, leaf(createAuthority(), "stranger"))).toBe(403);
  expect([
    await status(`${mesh.url}/agents/${agent.id}`, { method: "DELETE" }),
    await status(`${mesh.url}/admin/entities`),
  ]).toEqual([403, 403]);
  const withToken = { body: toolCall("whoami"), headers: { authorization: "Bearer good" } };
  expect([
    await status(`${agent.url}/mcp`, withToken),
    await status(`${hooked.url}/mcp`, withToken),
    await status(`${hooked.url}/mcp`, { body: toolCall("whoami") }),
  ]).toEqual([403, 200, 403]);
});

describe("certificates", () => {
  const serialOf = async (url) => (await https(`${url}/health`)).certificate.serialNumber;

  it("are really replaced by a rotation, with no failed call", async () => {
    const mesh = await tlsMesh();
    const provider = await mesh.agent("provider", {
      name: "slow",
      execute: () => new Promise((resolve) => setTimeout(resolve, 10, 1)),
    });
    const slow = await mesh.proxy("slow");
    let running = true;
    const load = Array.from({ length: 4 }, async () => {
      while (running) {
        await slow();
      }
    });
    for (let round = 0; round < 3; round++) {
      const before = await Promise.all([mesh.url, provider.url].map(serialOf));
      expect((await mesh.ask("/admin/rotate", { method: "POST" })).json.affected_agents).toBe(2);
      await expect
        .poll(async () =>
          (await Promise.all([mesh.url, provider.url].map(serialOf))).filter((serial) => before.includes(serial)),
        )
        .toEqual([]);
    }
    running = false;
    await Promise.all(load);
  });

  it("from files are reloaded, but not while the pair does not match", async () => {
    const mesh = await tlsMesh();
    const [first, second] = [leaf(mesh.authority, "a"), leaf(mesh.authority, "a", { serial: Buffer.from([7]) })];
    const files = asFiles(first, mesh.ca);
    const agent = await withEnv(files, () => mesh.agent("a"));
    const [before, folder] = [await serialOf(agent.url), join(files.MCP_MESH_TLS_CA, "..")];

    asFiles({ ...first, cert: second.cert }, mesh.ca, folder);
    await expect.poll(logged).toContain("does not go with its key");
    expect(await serialOf(agent.url)).toBe(before);
    asFiles(second, mesh.ca, folder);
    await expect.poll(() => serialOf(agent.url)).toBe("07");
  });

  it("stop counting when they expire, even on a connection that stays open", async () => {
    const mesh = await tlsMesh();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const credentials = leaf(mesh.authority, "brief");
    expect((await https(`${mesh.url}/agents`, credentials, { agent })).status).toBe(200);
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 2 * 3_600_000);
    expect((await https(`${mesh.url}/agents`, credentials, { agent })).text).toMatch(/has expired.*the time here is/);
  });

  it.each([
    ["has expired", -2],
    ["is not valid yet", 2],
  ])("of a server are refused with their dates and our time when one %s", async (problem, hours) => {
    const authority = createAuthority();
    const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() + hours * 3_600_000);
    const server = createServer(leaf(authority, "a")).listen(0, "127.0.0.1");
    clock.mockRestore();
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const peer = { origin: `https://127.0.0.1:${server.address().port}` };
    for (const transport of [plainConnector, pooledConnector]) {
      const client = new HttpClient({ transport, ca: String(authority.certificate) });
      await expect(client.request(peer, { method: "GET", path: "/" }, { timeoutMs: 30_000 })).rejects.toThrow(
        new RegExp(`${problem}: it is valid from \\S+Z to \\S+Z, and the time here is \\S+Z`),
      );
      client.close();
    }
  });

  it.each([
    [29, true],
    [31, false],
  ])("from a CA with %i days left give a warning: %s", async (days, warns) => {
    const mesh = await testMesh();
    await mesh.stopRegistry();
    const authority = createAuthority(days * 86_400_000);
    await withEnv(asFiles(leaf(authority, "a"), String(authority.certificate)), () => mesh.agent("a"));
    expect(/The CA .* expires on/.test(logged())).toBe(warns);
  });

  it("that are missing stop an agent from starting", async () => {
    vi.stubEnv("MCP_MESH_TLS_MODE", "strict");
    const agent = api({ name: "a", autoRun: false, registryUrl: `127.0.0.1:${await freePort()}` });
    await expect(agent.start()).rejects.toThrow("MCP_MESH_TLS_CERT and MCP_MESH_TLS_KEY are not both set");
  });
});
