// A stand-in for SPIRE's agent, written from the documentation of the Workload API.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { loadPackageDefinition, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { onTestFinished } from "vitest";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { ROOT, tempFolder } from "./basics.js";

/** Like SPIRE's certificates, it names no host unless it is given some. */
export function svid(authority, spiffeId, hosts = []) {
  return issueLeaf(authority, { commonName: "SPIRE", spiffeId, hosts, lifetimeMs: 3_600_000 });
}

/**
 * Gives out `spiffe://DOMAIN/workload/NAME` for each name. `state.federated` has the DER of other domains' CAs, and
 * `state.refusals` the gRPC statuses with which the next requests end.
 */
export async function workloadApi(names, options = {}) {
  const { domain = "example.org", authority = createAuthority(), federated = {}, tcp = false } = options;
  const { socket = join(tempFolder(), "agent.sock") } = options;
  const state = { federated, refusals: [], requests: 0 };
  const streams = new Set();
  const entry = (name) => {
    const spiffeId = `spiffe://${domain}/workload/${name}`;
    const { cert, key } = svid(authority, spiffeId);
    return {
      spiffeId,
      x509Svid: new X509Certificate(cert).raw,
      x509SvidKey: createPrivateKey(key).export({ type: "pkcs8", format: "der" }),
      bundle: Buffer.concat([authority.certificate.raw, createAuthority().certificate.raw]),
    };
  };
  const push = (stream) => stream.write({ svids: names.map(entry), federatedBundles: state.federated });

  const server = new Server();
  const { SpiffeWorkloadAPI } = loadPackageDefinition(loadSync(join(ROOT, "test/fixtures/workload.proto")));
  server.addService(SpiffeWorkloadAPI.service, {
    FetchX509SVID(stream) {
      state.requests++;
      const entitled = names.length > 0 && stream.metadata.get("workload.spiffe.io")[0] === "true";
      const code = entitled ? state.refusals.shift() : status.PERMISSION_DENIED;
      if (code !== undefined) {
        return stream.emit("error", { code, details: "no identity issued" });
      }
      streams.add(stream.on("cancelled", () => streams.delete(stream)));
      push(stream);
    },
  });
  const port = await new Promise((resolve) => {
    const address = tcp ? "127.0.0.1:0" : `unix:${socket}`;
    server.bindAsync(address, ServerCredentials.createInsecure(), (_error, bound) => resolve(bound));
  });
  onTestFinished(() => server.forceShutdown());

  const env = {
    MCP_MESH_TLS_PROVIDER: "spire",
    MCP_MESH_SPIRE_SOCKET: tcp ? `tcp://127.0.0.1:${port}` : `unix://${socket}`,
    MCP_MESH_REGISTRY_SPIFFE_ID: "spiffe://example.org/workload/mcp-mesh-registry",
  };
  return { env, authority, state, streams, push };
}
