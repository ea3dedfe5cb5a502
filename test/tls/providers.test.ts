// Vault and SPIRE are stand-ins here, written from their API documentation. The interop tests run a real Vault.
import { once } from "node:events";
import { createServer } from "node:https";
import { join } from "node:path";
import { status } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished } from "vitest";
import { meshVariables } from "../../src/gateway/client-config.js";
import { mesh as api } from "../../src/index.js";
import { readTlsConfig } from "../../src/tls/config.js";
import { SpireSource } from "../../src/tls/sources/spire.js";
import { httpServer, logged, tempFolder, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { workloadApi } from "../support/spire.js";
import { https, leaf, tlsMesh, withEnv } from "../support/tls.js";

const serialOf = async (agent) => (await https(`${agent.url}/livez`)).certificate.serialNumber;

describe("Vault", () => {
  async function vault(mesh) {
    const state = { requests: [], sealed: false };
    const { url } = await httpServer((request, response, text) => {
      const refusal = state.sealed
        ? [503, "Vault is sealed"]
        : request.headers["x-vault-token"] !== "s.t0ken" && [403, "permission denied"];
      if (refusal) {
        return response.writeHead(refusal[0]).end(JSON.stringify({ errors: [refusal[1]] }));
      }
      const namespace = request.headers["x-vault-namespace"];
      state.requests.push({ route: `${request.method} ${request.url}`, namespace, ...JSON.parse(text) });
      const { cert, key } = leaf(mesh.authority, "shop", { lifetimeMs: 5000 });
      response.end(
        JSON.stringify({
          data: { certificate: cert.trim(), private_key: key, issuing_ca: mesh.ca, ca_chain: [mesh.ca.trim()] },
        }),
      );
    });
    const env = {
      MCP_MESH_TLS_PROVIDER: "vault",
      MCP_MESH_VAULT_ADDR: url,
      MCP_MESH_VAULT_PKI_PATH: "pki/issue/mesh",
      VAULT_TOKEN: "s.t0ken",
    };
    return { state, env };
  }

  it("issues and renews a certificate, and an outage is sat out", async () => {
    const mesh = await tlsMesh();
    const { state, env } = await vault(mesh);
    const agent = await withEnv(env, () => mesh.agent("shop"));
    expect(state.requests).toEqual([
      { route: "POST /v1/pki/issue/mesh", common_name: "shop.mcp-mesh.local", ttl: "24h", ip_sans: "127.0.0.1" },
    ]);
    expect(await mesh.listed()).toMatchObject([{ name: "shop", entity_id: "local-dev" }]);

    const first = await serialOf(agent);
    state.sealed = true;
    await expect.poll(logged).toContain("Vault is sealed");
    state.sealed = false;
    await expect.poll(() => serialOf(agent)).not.toBe(first);
  });

  it("stops a start with its reason, and never shows the token", async () => {
    const mesh = await tlsMesh();
    const { env } = await vault(mesh);
    const { message } = await withEnv({ ...env, VAULT_TOKEN: "s.wr0ng" }, () => mesh.agent("shop")).catch(
      (error) => error,
    );
    expect(message).toContain("HTTP 403: permission denied");
    expect(message + logged()).not.toContain("wr0ng");
  });

  it("is reached through a standby, with the namespace and the whole request", async () => {
    const mesh = await tlsMesh();
    const { state, env } = await vault(mesh);
    const standby = await httpServer((request, response) => {
      response.writeHead(307, { location: env.MCP_MESH_VAULT_ADDR + request.url }).end();
    });
    await withEnv({ ...env, MCP_MESH_VAULT_ADDR: standby.url, VAULT_NAMESPACE: "pay/eu" }, () => mesh.agent("shop"));
    expect(state.requests).toMatchObject([
      { route: "POST /v1/pki/issue/mesh", namespace: "pay/eu", common_name: "shop.mcp-mesh.local" },
    ]);
  });

  it.each([
    [307, { location: "/again?token=s.t0ken" }, "redirected more than 3 times", 4],
    [307, { location: "ftp://127.0.0.1/s.t0ken" }, "without an http or https address", 1],
    [307, {}, "without an http or https address", 1],
    [302, { location: "/elsewhere" }, "HTTP 302: bad token [token]", 1],
  ])("gives up on HTTP %i with %j, and never shows the token", async (code, headers, reason, expected) => {
    const mesh = await tlsMesh();
    const { env } = await vault(mesh);
    let requests = 0;
    const standby = await httpServer((_request, response) => {
      requests++;
      response.writeHead(code, headers).end(JSON.stringify({ errors: ["bad token s.t0ken"] }));
    });
    const start = withEnv({ ...env, MCP_MESH_VAULT_ADDR: standby.url }, () => mesh.agent("shop"));
    const { message } = await start.catch((error) => error);
    expect(message).toContain(reason);
    expect(message + logged()).not.toContain("t0ken");
    expect(requests).toBe(expected);
  });

  it("is not followed from https to http", async () => {
    const mesh = await tlsMesh();
    const { state, env } = await vault(mesh);
    const standby = createServer(leaf(mesh.authority, "standby"), (request, response) => {
      response.writeHead(307, { location: env.MCP_MESH_VAULT_ADDR + request.url }).end();
    });
    await once(standby.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void standby.close());
    const secure = {
      MCP_MESH_VAULT_ADDR: `https://127.0.0.1:${standby.address().port}`,
      VAULT_CACERT: join(mesh.folder, "ca.pem"),
    };
    await expect(withEnv({ ...env, ...secure }, () => mesh.agent("shop"))).rejects.toThrow("would travel unencrypted");
    expect(state.requests).toEqual([]);
  });
});

describe("SPIRE", () => {
  it("gives a whole mesh its identities, and new ones as it streams them or after its stream ends", async () => {
    const { env, authority, streams, push } = await workloadApi(["mcp-mesh-registry", "bank", "shop"]);
    const mesh = await testMesh(env);
    const bank = await withEnv(env, () =>
      mesh.agent("bank", { name: "whoami", allow: ["shop"], execute: () => api.context().caller.name }),
    );
    const shop = await withEnv(env, () =>
      mesh.agent("shop", { name: "buy", dependencies: ["whoami"], execute: (_args, whoami) => whoami() }),
    );
    const buy = async () =>
      (await https(`${shop.url}/mcp`, leaf(authority, "buyer"), { body: toolCall("buy") })).json.result.content[0].text;
    expect(await buy()).toBe("shop");

    for (const disturb of [push, (stream) => streams.delete(stream) && stream.end()]) {
      const before = await serialOf(bank);
      for (const stream of [...streams]) {
        disturb(stream);
      }
      await expect.poll(() => serialOf(bank)).not.toBe(before);
      expect(await buy()).toBe("shop");
    }
  });

  /** An agent that has yet to be started, in a mesh whose registry has a Workload API of its own. */
  async function newcomer(env) {
    const registry = await workloadApi(["mcp-mesh-registry"]);
    const mesh = await testMesh(registry.env);
    const create = (more) => withEnv({ ...env, ...more }, () => mesh.create("a"));
    return { authority: registry.authority, create };
  }

  it("is asked again until it knows the process", async () => {
    const { authority, create } = await newcomer();
    const { env, state } = await workloadApi(["a"], { authority });
    state.refusals.push(status.PERMISSION_DENIED, status.UNAVAILABLE, status.PERMISSION_DENIED);
    await create(env).start();
    expect(state.requests).toBe(4);
    expect(logged().match(/Waiting up to 20s for the Workload API .*no identity issued/g)).toHaveLength(1);
  });

  it("is waited for until its socket appears", async () => {
    const { authority, create } = await newcomer();
    const socket = join(tempFolder(), "late.sock");
    const env = { ...(await workloadApi([])).env, MCP_MESH_SPIRE_SOCKET: socket };
    const started = create(env).start();
    await expect.poll(logged).toContain("ENOENT");
    await workloadApi(["a"], { authority, socket });
    await started;
  });

  it("stops a start with its reason when the time is up, or at once if asking again is of no use", async () => {
    const { create } = await newcomer({ MCP_MESH_SPIRE_TIMEOUT: "1" });
    const unknown = await workloadApi([]);
    await expect(create(unknown.env).start()).rejects.toThrow("no identity issued (tried for 1s)");
    expect(unknown.state.requests).toBeLessThan(8);

    const absent = { MCP_MESH_SPIRE_SOCKET: join(tempFolder(), "absent"), MCP_MESH_SPIRE_TIMEOUT: "0" };
    await expect(create({ ...unknown.env, ...absent }).start()).rejects.toThrow("ENOENT");

    const { env, state } = await workloadApi(["a"]);
    state.refusals.push(status.INVALID_ARGUMENT);
    await expect(create(env).start()).rejects.toThrow("no identity issued.");
    expect(state.requests).toBe(1);
  });

  it("is no longer waited for once the agent is stopped", async () => {
    const { create } = await newcomer({ MCP_MESH_SPIRE_TIMEOUT: "1h" });
    const agent = create((await workloadApi([])).env);
    const started = agent.start();
    await expect.poll(logged).toContain("Waiting up to 1h");
    await agent.stop();
    await started;
  });

  it("is not asked again at once after it has refused a renewal", async () => {
    const socket = join(tempFolder(), "agent.sock");
    const { state } = await workloadApi(["a"], { socket });
    const source = new SpireSource(socket, "a");
    onTestFinished(() => source.close());
    state.refusals.push(status.PERMISSION_DENIED);
    await expect(source.fetch()).rejects.toThrow("no identity issued");
    await expect(source.fetch()).rejects.toThrow("no identity issued");
    expect(state.requests).toBe(1);
    await expect.poll(() => source.fetch()).toHaveProperty("cert");
  });

  it.each([false, true])("is found through SPIFFE_ENDPOINT_SOCKET (TCP: %s)", async (tcp) => {
    const { authority, create } = await newcomer();
    const { env, state } = await workloadApi(["a"], { authority, tcp });
    await create({ ...env, MCP_MESH_SPIRE_SOCKET: "", SPIFFE_ENDPOINT_SOCKET: env.MCP_MESH_SPIRE_SOCKET }).start();
    expect(state.requests).toBe(1);
  });

  const endpointOf = (env) => readTlsConfig({ MCP_MESH_TLS_PROVIDER: "spire", ...env }).source.endpoint;

  it.each([
    ["unix:///run/a.sock", "/run/a.sock"],
    ["unix:/run/a%20b.sock", "/run/a b.sock"],
    ["/run/a.sock", "/run/a.sock"],
    ["tcp://127.0.0.1:80", { host: "127.0.0.1", port: 80 }],
    ["tcp://[::1]:8081", { host: "::1", port: 8081 }],
  ])("reads the address %s", (SPIFFE_ENDPOINT_SOCKET, endpoint) => {
    expect(endpointOf({ SPIFFE_ENDPOINT_SOCKET })).toEqual(endpoint);
  });

  it.each([
    "unix://run/a.sock",
    "unix:a.sock",
    "unix:///a?b",
    "unix:///%",
    "tcp://localhost:1",
    "tcp://127.0.0.1",
    "tcp://127.0.0.1:99999",
    "tcp://127.0.0.1:1/a",
  ])("refuses the address %s, unless MCP_MESH_SPIRE_SOCKET wins", (SPIFFE_ENDPOINT_SOCKET) => {
    expect(() => endpointOf({ SPIFFE_ENDPOINT_SOCKET })).toThrow("SPIFFE_ENDPOINT_SOCKET is not the address");
    expect(endpointOf({ SPIFFE_ENDPOINT_SOCKET, MCP_MESH_SPIRE_SOCKET: "a.sock" })).toBe("a.sock");
  });
});

it("passes the providers' settings on to a gateway that a client starts", () => {
  const env = { SPIFFE_ENDPOINT_SOCKET: "unix:///a", MCP_MESH_SPIRE_TIMEOUT: "1", VAULT_NAMESPACE: "pay" };
  expect(meshVariables(env, "/home")).toMatchObject(env);
});
