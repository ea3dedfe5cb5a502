import { portOf } from "../protocol/addresses.js";
import { type CommonConfig, type Env, readCommonConfig, readEnv, setting } from "../system/env.js";
import { findHome, registryFile } from "../system/home.js";
import { readPublicPrefix } from "../system/public-url.js";
import { entitiesFolder, readTlsConfig, type TlsConfig } from "../tls/config.js";
import { type Database, readDatabase } from "./database.js";
import { readTracesConfig, type TracesConfig } from "./traces/config.js";

export interface RegistryConfig extends CommonConfig {
  host: string;
  port: number;
  /** Where the registrations are kept. */
  database: Database;
  /** An agent that is silent for this long is unhealthy. */
  expiryMs: number;
  sweepMs: number;
  /** An unhealthy agent is forgotten after this long. */
  retentionMs: number;
  proxyTimeoutMs: number;
  tls: TlsConfig | undefined;
  entitiesFolder: string;
  publicPrefix: string | undefined;
  traces: TracesConfig;
}

export function readRegistryConfig(env: Env): RegistryConfig {
  const common = readCommonConfig(env);
  const vars = readEnv(
    {
      HOST: setting.text,
      PORT: setting.port,
      DATABASE_URL: setting.text,
      DEFAULT_TIMEOUT_THRESHOLD: setting.interval,
      HEALTH_CHECK_INTERVAL: setting.interval,
      MCP_MESH_RETENTION: setting.duration,
      MCP_MESH_PROXY_TIMEOUT: setting.interval,
    },
    env,
  );
  const url = new URL(common.registryUrl);
  const port = vars.PORT ?? portOf(url);
  return {
    ...common,
    allowedHosts: [...common.allowedHosts, ...common.registryUrls.map((each) => new URL(each).hostname)],
    host: vars.HOST ?? "localhost",
    port,
    database: vars.DATABASE_URL ? readDatabase(vars.DATABASE_URL) : registryFile(findHome(env), port),
    expiryMs: vars.DEFAULT_TIMEOUT_THRESHOLD ?? 20_000,
    sweepMs: vars.HEALTH_CHECK_INTERVAL ?? 2000,
    retentionMs: vars.MCP_MESH_RETENTION ?? 3_600_000,
    proxyTimeoutMs: vars.MCP_MESH_PROXY_TIMEOUT ?? 60_000,
    tls: readTlsConfig(env),
    entitiesFolder: entitiesFolder(env),
    publicPrefix: readPublicPrefix(env),
    traces: readTracesConfig(env),
  };
}
