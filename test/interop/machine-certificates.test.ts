import { sign, X509Certificate } from "node:crypto";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { signedPartOf } from "../../src/protocol/machines.js";
import { createAuthority, endorse, issueLeaf } from "../../src/tls/authority.js";
import { fingerprintOf } from "../../src/tls/certificates.js";
import { keyToPem, newKeyPair } from "../../src/tls/keys.js";
import { readJoined } from "../../src/tls/machines/joined.js";
import { freePort, gate, logged, tempFolder, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import {
  asFiles,
  https,
  invite,
  joinedMachine,
  keepCalling,
  leaf,
  replaceCa,
  tlsMesh,
  withEnv,
} from "../support/tls.js";

const pong = { name: "ping", execute: () => "pong" };
const agentOn = (mesh, { env }, name, ...tools) => withEnv(env, () => mesh.agent(name, ...tools));
const healthy = async (mesh) =>
  (await mesh.listed())
    .filter(({ status }) => status === "healthy")
    .map(({ name }) => name)
    .sort();
const revoke = (mesh, name) => mesh.ask(`/admin/machines/${name}`, { method: "DELETE" });

/** The function by which a new agent with these variables calls a capability. */
async function callerOn(mesh, { env }, name, capability) {
  const agent = withEnv(env, () => mesh.create(name));
  const dependency = agent.dependency(capability);
  await agent.start();
  return (args = {}) => dependency(args);
}

/** Asks for a certificate as a joined machine does. `change` alters the request after it is signed. */
async function certify(mesh, machine, fields = {}, change = {}) {
  const { privateKey, publicKey } = newKeyPair();
  const { id, key } = readJoined(join(machine.env.MCP_MESH_HOME, "tls/joined"));
  const request = {
    kind: "agent",
    name: "far",
    hosts: [],
    public_key: keyToPem(publicKey),
    long_lived: false,
    ...fields,
  };
  const proof = { machine: id, signature: sign("sha256", signedPartOf(request), key).toString("base64") };
  const reply = await https(`${mesh.url}/certificates`, {}, { body: { ...request, proof, ...change } });
  return { ...reply, cert: reply.json.certificate, key: keyToPem(privateKey) };
}

describe("an invite", () => {
  it("lets one machine in, even if several try at once, and is stored only as a hash", async () => {
    const mesh = await tlsMesh();
    const invited = await invite(mesh);
    const ledger = join(mesh.folder, "machines.json");
    expect(readFileSync(ledger, "utf8")).not.toContain(invited.token.split(".")[1]);
    expect(statSync(ledger).mode & 0o077).toBe(0);
    expect(Date.parse(invited.expires) - Date.now()).toBeLessThanOrEqual(15 * 60_000);

    const outcomes = await Promise.allSettled([1, 2, 3].map(() => joinedMachine(mesh, invited)));
    expect(outcomes.map(({ reason }) => reason?.message.match(/has been used/)?.[0] ?? "joined").sort()).toEqual([
      "has been used",
      "has been used",
      "joined",
    ]);
    expect(logged()).not.toContain(invited.token);
  });

  it("is of no use once it has expired or been revoked, with another secret, or in a container", async () => {
    const mesh = await tlsMesh();
    const [brief, withdrawn, good] = [
      await invite(mesh, { ttl_seconds: 0.001 }),
      await invite(mesh),
      await invite(mesh),
    ];
    await revoke(mesh, withdrawn.name);
    await expect(joinedMachine(mesh, brief)).rejects.toThrow("has expired");
    await expect(joinedMachine(mesh, withdrawn)).rejects.toThrow("has been revoked");
    await expect(
      joinedMachine(mesh, { ...good, token: `${good.token.slice(0, 17)}${"0".repeat(48)}` }),
    ).rejects.toThrow("is not known");
    await expect(agentOn(mesh, good, "boxed")).rejects.toThrow("invite --reusable");
    await joinedMachine(mesh, good);
  });

  it("is not spent on a name that is taken, and a host name that is taken gets a number", async () => {
    const mesh = await tlsMesh();
    expect((await joinedMachine(mesh, await invite(mesh, { name: "gpu" }), "other")).name).toBe("gpu");
    const second = await invite(mesh);
    await expect(joinedMachine(mesh, second, "gpu")).rejects.toThrow('is named "gpu" already');
    const { name } = await joinedMachine(mesh, second);
    expect((await joinedMachine(mesh, await invite(mesh))).name).toBe(`${name}-2`);
  });

  it.each([
    ["has another CA", () => ({ authority: createAuthority(), history: "" }), "has another CA"],
    [
      "shows our CA in its history, but is not vouched for",
      (mesh) => {
        const authority = createAuthority();
        return { authority, history: mesh.ca + endorse(createAuthority(), authority.certificate) };
      },
      "has another CA",
    ],
    [
      "is a member of the mesh",
      (mesh) => ({ authority: mesh.authority, history: "", id: "agent/mcp-mesh-registry" }),
      "not that of the registry",
    ],
  ])("is not sent to a server that %s", async (_what, pose, refusal) => {
    const mesh = await tlsMesh();
    const { authority, history, id = "registry/mcp-mesh-registry" } = pose(mesh);
    const request = {
      commonName: "x",
      spiffeId: `spiffe://mcp-mesh.local/${id}`,
      hosts: ["127.0.0.1"],
      lifetimeMs: 60_000,
    };
    const asked = [];
    const server = createServer(issueLeaf(authority, request), ({ url }, response) => {
      asked.push(url);
      response.end(JSON.stringify({ ca: String(authority.certificate), history }));
    });
    const port = await freePort();
    await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
    onTestFinished(() => void server.close());
    await expect(joinedMachine({ url: `https://127.0.0.1:${port}` }, await invite(mesh))).rejects.toThrow(refusal);
    expect(asked).toEqual(["/ca"]);
  });

  it("needs a registry with a CA of its own", async () => {
    const authority = createAuthority();
    const credentials = issueLeaf(authority, {
      commonName: "r",
      spiffeId: "spiffe://a/r",
      hosts: ["127.0.0.1"],
      lifetimeMs: 60_000,
    });
    const { url } = await testMesh(asFiles(credentials, String(authority.certificate)));
    expect(await https(`${url}/admin/invites`, credentials, { body: {} })).toMatchObject({
      status: 409,
      text: expect.stringContaining("--tls-auto"),
    });
  });
});

describe("a joined machine", () => {
  it("gets no certificate for the registry, for its names, or for a request that was changed", async () => {
    const mesh = await tlsMesh({ MCP_MESH_ALLOWED_HOSTS: "registry.example.com" });
    const machine = await joinedMachine(mesh, await invite(mesh));
    for (const fields of [
      { kind: "registry" },
      { name: "x/../../registry/mcp-mesh-registry" },
      { hosts: ["*.example.com"] },
      { public_key: "key" },
    ]) {
      expect((await certify(mesh, machine, fields)).status, JSON.stringify(fields)).toBe(400);
    }
    expect((await certify(mesh, machine, {}, { name: "other" })).status).toBe(403);
    expect((await certify(mesh, machine, {}, { public_key: keyToPem(newKeyPair().publicKey) })).status).toBe(403);

    const { cert } = await certify(mesh, machine, {
      name: "mcp-mesh-registry",
      hosts: ["Registry.example.com.", "far.example.com"],
    });
    expect(new X509Certificate(cert).subjectAltName).toBe(
      "URI:spiffe://mcp-mesh.local/agent/mcp-mesh-registry, DNS:far.example.com",
    );
  });

  it("may use no admin route, nor act as another machine's agent", async () => {
    const mesh = await tlsMesh();
    const ours = await mesh.agent("ours", pong);
    const { cert, key } = await certify(mesh, await joinedMachine(mesh, await invite(mesh)), {
      kind: "cli",
      name: "meshctl",
    });
    const routes = Object.entries((await mesh.ask("/openapi.json")).json.paths).filter(([path]) =>
      path.startsWith("/admin/"),
    );
    expect(routes.length).toBeGreaterThan(8);
    for (const [path, methods] of routes) {
      for (const method of Object.keys(methods)) {
        const { status, text } = await https(mesh.url + path.replace("{name}", "x"), { cert, key }, { method });
        expect([status, text], `${method} ${path}`).toEqual([403, expect.stringContaining("A joined machine may not")]);
      }
    }
    expect((await https(`${mesh.url}/agents/${ours.id}`, { cert, key }, { method: "DELETE" })).status).toBe(403);
    expect(
      (await https(`${mesh.url}/heartbeat`, { cert, key }, { body: { agent_id: ours.id, name: "ours" } })).status,
    ).toBe(403);
    expect(await healthy(mesh)).toEqual(["ours"]);
  });

  it("is cut off when it is revoked, calls under way included, and stays so for agents that start later", async () => {
    const mesh = await tlsMesh();
    const machine = await joinedMachine(mesh, await invite(mesh), "far");
    const [here, there] = [gate(), gate()];
    const hang = (name, reached) => ({ name, execute: () => new Promise(() => reached.open()) });
    await mesh.agent("near", hang("here", here));
    await agentOn(mesh, machine, "distant", hang("there", there));
    const calls = [
      (await callerOn(mesh, machine, "theirs", "here"))(),
      (await callerOn(mesh, { env: {} }, "ours", "there"))(),
    ];
    const outcomes = Promise.allSettled(calls);
    const stolen = await certify(mesh, machine, { long_lived: true });
    await Promise.all([here, there]);

    expect((await revoke(mesh, "far")).json).toEqual({ revoked: ["far"] });
    expect(await healthy(mesh)).toEqual(["near", "ours"]);
    expect(await outcomes).toMatchObject([{ status: "rejected" }, { status: "rejected" }]);
    expect((await certify(mesh, machine)).text).toContain("The machine far has been revoked");

    await mesh.stopRegistry();
    const late = await mesh.agent("late", pong);
    const answer = await https(`${late.url}/mcp`, { cert: stolen.cert, key: stolen.key }, { body: toolCall("ping") });
    expect([answer.status, answer.text]).toEqual([403, expect.stringContaining("has been revoked")]);
  });

  it("renews a certificate that expired while the registry was away, and waits for it to start", async () => {
    const mesh = await tlsMesh({ MCP_MESH_TLS_TTL: "6" });
    const machine = await joinedMachine(mesh, await invite(mesh));
    const far = await agentOn(mesh, machine, "far", pong);
    await mesh.stopRegistry();
    const starting = agentOn(mesh, machine, "later");
    const expiry = async () => Date.parse((await https(`${far.url}/livez`)).certificate.valid_to);
    await expect.poll(async () => Date.now() - (await expiry())).toBeGreaterThan(0);

    await mesh.startRegistry({ MCP_MESH_TLS_TTL: "600" });
    await starting;
    await expect.poll(async () => (await expiry()) - Date.now()).toBeGreaterThan(60_000);
    await expect.poll(() => healthy(mesh)).toEqual(["far", "later"]);
    expect(await (await mesh.proxy("ping"))()).toBe("pong");
  });
});

describe("a reusable invite", () => {
  it("runs only the agents that it names, and takes its containers and machines along when it is revoked", async () => {
    const mesh = await tlsMesh();
    const reusable = await invite(mesh, { reusable: true, name: "shop", agents: ["cart-*"] });
    await agentOn(mesh, reusable, "cart-a", pong);
    await agentOn(mesh, reusable, "cart-b");
    await expect(agentOn(mesh, reusable, "billing")).rejects.toThrow(
      "The invite shop may run only cart-*, and not billing.",
    );
    expect(() => statSync(join(reusable.env.MCP_MESH_HOME, "tls"))).toThrow("ENOENT");

    const machine = await joinedMachine(mesh, reusable, "till");
    const { cert, key } = await certify(mesh, machine, { name: "cart-c" });
    const register = async (agent_id, name) =>
      (await https(`${mesh.url}/heartbeat`, { cert, key }, { body: { agent_id, name } })).status;
    expect([
      await register("billing-1", "billing"),
      await register("billing", "cart-c"),
      await register("cart-c-1", "cart-c"),
    ]).toEqual([403, 403, 200]);
    const command = await certify(mesh, machine, { kind: "cli", name: "meshctl" });
    expect(new X509Certificate(command.cert).subjectAltName).toContain("/cli/meshctl.guest");

    expect((await mesh.ask("/admin/machines")).json.machines).toMatchObject([
      { name: "shop", kind: "reusable-invite", status: "active", agents: 2, may_run: ["cart-*"] },
      { name: "till", kind: "machine", invite: "shop", agents: 1, may_run: ["cart-*"] },
    ]);
    await joinedMachine(mesh, reusable, "spare");
    expect((await revoke(mesh, "spare")).json).toEqual({ revoked: ["spare"], open_invite: "shop" });
    expect((await revoke(mesh, "shop")).json).toEqual({ revoked: ["shop", "till"] });
    expect(await healthy(mesh)).toEqual([]);
    await expect(agentOn(mesh, reusable, "cart-d")).rejects.toThrow("has been revoked");
  });
});

it("a damaged list of machines keeps a registry from starting, and a running one to what it knew", async () => {
  const mesh = await tlsMesh();
  const machine = await joinedMachine(mesh, await invite(mesh), "far");
  await revoke(mesh, "far");
  writeFileSync(join(mesh.folder, "machines.json"), '{"format": 1, "entries": [{');
  await expect.poll(logged).toContain("machines.json: it is not a JSON object");
  expect((await certify(mesh, machine)).text).toContain("has been revoked");
  await mesh.stopRegistry();
  await expect(mesh.startRegistry()).rejects.toThrow("machines.json");
});

describe("replacing the CA", () => {
  it("fails no call, lets a long one finish, and leaves no machine or invite behind", async () => {
    const mesh = await tlsMesh();
    const [machine, asleep] = [
      await joinedMachine(mesh, await invite(mesh)),
      await joinedMachine(mesh, await invite(mesh)),
    ];
    const reusable = await invite(mesh, { reusable: true });
    const release = gate();
    const near = await mesh.agent("near", pong, { name: "slow", execute: () => release });
    await agentOn(mesh, machine, "far", { ...pong, name: "far" });
    await agentOn(mesh, reusable, "boxed", { ...pong, name: "boxed" });
    const long = (await callerOn(mesh, machine, "patient", "slow"))();
    const load = keepCalling(
      await callerOn(mesh, { env: {} }, "one", "far"),
      await callerOn(mesh, machine, "two", "boxed"),
      await callerOn(mesh, reusable, "three", "ping"),
    );
    const old = leaf(mesh.authority, "thief");

    const { fingerprint } = await replaceCa(mesh);
    await expect.poll(async () => (await https(`${near.url}/mcp`, old, { body: toolCall("ping") })).status).toBe(403);
    expect((await https(`${mesh.url}/agents`, old)).status).toBe(403);
    release.open("finished");
    expect(await long).toBe("finished");

    const ca = readFileSync(join(mesh.folder, "ca.pem"), "utf8");
    expect([ca.match(/BEGIN/g).length, fingerprintOf(new X509Certificate(ca))]).toEqual([1, fingerprint]);
    expect(fingerprint).not.toBe(reusable.fingerprint);
    expect(readFileSync(join(mesh.folder, "ca-key.pem"), "utf8").match(/BEGIN/g)).toHaveLength(1);
    for (const latecomer of [asleep, reusable]) {
      expect(await (await callerOn(mesh, latecomer, "late", "ping"))()).toBe("pong");
    }
    await expect.poll(() => load.outcome.count).toBeGreaterThan(50);
    expect((await load.stop()).errors).toEqual([]);
  });

  it("waits for a partner and for files of the user's own, and says what they need", async () => {
    const mesh = await tlsMesh();
    const acme = await mesh.addPartner("acme");
    const [partnerFiles, ownFiles] = [tempFolder(), tempFolder()];
    const [partnerLeaf, ownLeaf] = [leaf(acme, "ship", { domain: "acme.example" }), leaf(mesh.authority, "fixed")];
    await agentOn(mesh, { env: asFiles(partnerLeaf, mesh.ca, partnerFiles) }, "ship", { ...pong, name: "ship" });
    const fixed = await agentOn(mesh, { env: asFiles(ownLeaf, mesh.ca, ownFiles) }, "fixed");
    const load = keepCalling(await callerOn(mesh, { env: {} }, "one", "ship"));

    await expect(replaceCa(mesh)).rejects.toThrow(
      /do not trust the new CA yet:\n {2}fixed-\w+: restart it.*\n {2}acme: send this partner/,
    );
    const both = readFileSync(join(mesh.folder, "ca.pem"), "utf8");
    asFiles(partnerLeaf, both, partnerFiles);
    asFiles(ownLeaf, both, ownFiles);
    await vi.waitFor(() => expect(replaceCa(mesh)).rejects.toThrow(`from the old CA:\n  ${fixed.id}`), 20_000);
    const leftBehind = vi.fn();
    await replaceCa(mesh, true, leftBehind);
    expect(leftBehind.mock.calls).toEqual([[[fixed.id]]]);

    const registry = await connectRegistry(mesh.url, mesh.env);
    onTestFinished(() => registry.http.close());
    expect((await registry.agents({ status: "healthy" })).map(({ name }) => name)).toContain("ship");
    expect((await load.stop()).errors).toEqual([]);
  });
});
