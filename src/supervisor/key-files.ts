import { join } from "node:path";
import { unbracket } from "../protocol/addresses.js";
import { LIMITS } from "../protocol/limits.js";
import type { Env } from "../system/env.js";
import { readBytes, replaceFile } from "../system/files.js";
import { outwardAddresses } from "../system/network.js";
import { parseCertificates, toPem } from "../tls/certificates.js";
import { entitiesFolder, readTlsConfig } from "../tls/config.js";
import { readEntities } from "../tls/entities.js";
import { openSource } from "../tls/sources/open.js";

/**
 * Gets a certificate of the mesh's own CA for an agent that cannot do so itself. Gives the variables that name its files, or
 * none if the mesh does not use that CA.
 */
export async function writeKeyFiles(name: string, env: Env, makeFolder: () => string): Promise<Env> {
  const config = readTlsConfig(env);
  if (config?.source.provider !== "local" && config?.source.provider !== "join") {
    return {};
  }
  // Left alone, it advertises one of this machine's addresses.
  const outward = outwardAddresses()
    .map(({ address }) => address)
    .slice(0, LIMITS.certifiedHosts);
  const holder = {
    kind: "agent",
    name,
    hosts: env.MCP_MESH_HTTP_HOST ? [unbracket(env.MCP_MESH_HTTP_HOST)] : outward,
    cannotRenew: true,
  } as const;
  const source = await openSource(config, holder);
  const { cert = "", key = "", ca = "" } = await source.fetch();
  const extra = config.caFile ? parseCertificates(readBytes(config.caFile), config.caFile) : [];
  const own = [...parseCertificates(ca, "The CA"), ...extra];
  const partners = readEntities(entitiesFolder(env), own).entities.flatMap(({ certificates }) => certificates);

  const folder = makeFolder();
  const file = (fileName: string, content: string): string => {
    replaceFile(join(folder, fileName), content);
    return join(folder, fileName);
  };
  return {
    MCP_MESH_TLS_CERT: file("cert.pem", cert),
    MCP_MESH_TLS_KEY: file("key.pem", key),
    MCP_MESH_TLS_CA: file("ca.pem", toPem([...own, ...partners])),
    MCP_MESH_TLS_PROVIDER: "file",
    MCP_MESH_TLS_MODE: config.mode,
  };
}
