import { HttpClient } from "../net/client.js";
import { RegistryClient } from "../net/registry-client.js";
import type { Env } from "../system/env.js";
import { createLogger } from "../system/log.js";
import { entitiesFolder, readTlsConfig, type TlsConfig } from "../tls/config.js";
import type { MeshTls } from "../tls/mesh-tls.js";

/** The name of commands in access rules. */
const CLI_NAME = "meshctl";

/** A client for a command or a supervisor, with a certificate if the mesh is on TLS. Close its `http` when done. */
export async function connectRegistry(
  urls: string | readonly string[],
  env: Env,
  options: { insecure?: boolean; timeout?: number } = {},
): Promise<RegistryClient> {
  const config = readTlsConfig(env);
  const tls = config && (await openTls(config, env));
  return new RegistryClient(new HttpClient({ env, tls, insecure: options.insecure }), [urls].flat(), options.timeout);
}

async function openTls(config: TlsConfig, env: Env): Promise<MeshTls> {
  const [{ MeshTls }, { bundleOf, readEntities }] = await Promise.all([
    import("../tls/mesh-tls.js"),
    import("../tls/entities.js"),
  ]);
  const tls = new MeshTls(config, { kind: "cli", name: CLI_NAME, hosts: [] }, createLogger("warn"));
  await tls.start();
  // A partner's agent on this machine is called directly, like any other.
  tls.trustEntities(readEntities(entitiesFolder(env), tls.configured).entities.map(bundleOf));
  return tls;
}
