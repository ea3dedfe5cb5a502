import { HttpClient } from "../net/client.js";
import { RegistryClient } from "../net/registry-client.js";
import type { Env } from "../system/env.js";
import { createLogger } from "../system/log.js";
import { readTlsConfig } from "./config.js";

/** The name of commands in access rules. */
const CLI_NAME = "meshctl";

/** A client for a command or a supervisor, with a certificate if the mesh is on TLS. Close its `http` when done. */
export async function connectRegistry(
  url: string,
  env: Env,
  options: { insecure?: boolean; timeout?: number } = {},
): Promise<RegistryClient> {
  const config = readTlsConfig(env);
  const tls =
    config &&
    new (await import("./mesh-tls.js")).MeshTls(
      config,
      { kind: "cli", name: CLI_NAME, hosts: [] },
      createLogger("warn"),
    );
  await tls?.start();
  return new RegistryClient(new HttpClient({ env, tls, insecure: options.insecure }), url, options.timeout);
}
