import { join } from "node:path";
import type { Env } from "../system/env.js";
import { replaceFile } from "../system/files.js";
import { toPem } from "../tls/certificates.js";
import { entitiesFolder, readTlsConfig } from "../tls/config.js";
import { ownAuthorities, readEntities } from "../tls/entities.js";
import { openSource } from "../tls/sources/source.js";

/** MCP Mesh's runtimes read their certificate once, so it must outlast any run. */
const LIFETIME_MS = 365 * 86_400_000;

/**
 * Issues a certificate of the local CA to an agent that cannot do so itself. Gives the variables that name its files, or
 * none if the mesh does not use that CA.
 */
export async function writeKeyFiles(name: string, env: Env, makeFolder: () => string): Promise<Env> {
  const config = readTlsConfig(env);
  if (config?.source.provider !== "local") return {};
  const holder = { kind: "agent", name, hosts: env.MCP_MESH_HTTP_HOST ? [env.MCP_MESH_HTTP_HOST] : [] } as const;
  const source = await openSource({ ...config, source: { ...config.source, lifetimeMs: LIFETIME_MS } }, holder);
  const { cert = "", key = "" } = await source.fetch();
  const own = ownAuthorities(env);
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
