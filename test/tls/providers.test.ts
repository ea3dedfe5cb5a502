// Vault and SPIRE are stand-ins here, written from their API documentation. The interop tests run a real Vault.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { loadPackageDefinition, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { describe, expect, it, onTestFinished } from "vitest";
import { mesh as api } from "../../src/index.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { httpServer, logged, ROOT, tempFolder, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { https, leaf, tlsMesh, withEnv } from "../support/tls.js";

const serialOf = async (agent) => (await https(`${agent.url}/livez`)).certificate.serialNumber;

describe("Vault", () => {
  async function vault(mesh) {
    const state = { requests: [], sealed: false };
    const { url } = await httpServer((request, response, text) => {
      const refusal = state.sealed
        ? [503, "Vault is sealed"]
        : request.headers["x-vault-token"] !== "s.t0ken" && [403, "permission denied"];
      if (refusal) return response.writeHead(refusal[0]).end(JSON.stringify({ errors: [refusal[1]] }));
      state.requests.push({ route: `${request.method} ${request.url}`, ...JSON.parse(text) });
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
});

describe("SPIRE", () => {
  /** Its certificates name no host, as SPIRE's do not by default. */
  async function workloadApi(names) {
    const authority = createAuthority();
    const socket = join(tempFolder(), "agent.sock");
    const streams = new Set();
    const svid = (name) => {
      const spiffeId = `spiffe://example.org/workload/${name}`;
      const { cert, key } = issueLeaf(authority, { commonName: "SPIRE", spiffeId, hosts: [], lifetimeMs: 3_600_000 });
      const x509SvidKey = createPrivateKey(key).export({ type: "pkcs8", format: "der" });
      return {
        spiffeId,
        x509Svid: new X509Certificate(cert).raw,
        x509SvidKey,
        bundle: Buffer.concat([authority.certificate.raw, createAuthority().certificate.raw]),
      };
    };
    const push = (stream) => stream.write({ svids: names.map(svid) });
    const server = new Server();
    server.addService(
      loadPackageDefinition(loadSync(join(ROOT, "test/fixtures/workload.proto"))).SpiffeWorkloadAPI.service,
      {
        FetchX509SVID(stream) {
          const entitled = names.length > 0 && stream.metadata.get("workload.spiffe.io")[0] === "true";
          if (!entitled) return stream.emit("error", { code: status.PERMISSION_DENIED, details: "no identity issued" });
          streams.add(stream.on("cancelled", () => streams.delete(stream)));
          push(stream);
        },
      },
    );
    await new Promise((resolve) => server.bindAsync(`unix:${socket}`, ServerCredentials.createInsecure(), resolve));
    onTestFinished(() => server.forceShutdown());
    const env = {
      MCP_MESH_TLS_PROVIDER: "spire",
      MCP_MESH_SPIRE_SOCKET: `unix://${socket}`,
      MCP_MESH_REGISTRY_SPIFFE_ID: "spiffe://example.org/workload/mcp-mesh-registry",
    };
    return { env, authority, streams, push };
  }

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
      for (const stream of [...streams]) disturb(stream);
      await expect.poll(() => serialOf(bank)).not.toBe(before);
      expect(await buy()).toBe("shop");
    }
  });

  it("stops a start with its reason", async () => {
    const mesh = await testMesh();
    const { env } = await workloadApi([]);
    await expect(withEnv(env, () => mesh.agent("a"))).rejects.toThrow("no identity issued");
    await expect(
      withEnv({ ...env, MCP_MESH_SPIRE_SOCKET: join(tempFolder(), "absent") }, () => mesh.agent("a")),
    ).rejects.toThrow("ENOENT");
  });
});
