import { resolve } from "node:path";
import { portOf } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { type CommonConfig, type Env, readCommonConfig, readEnv, setting } from "../system/env.js";
import { findHome, registryFile } from "../system/home.js";
import { readPublicPrefix } from "../system/public-url.js";
import { entitiesFolder, readTlsConfig, type TlsConfig } from "../tls/config.js";
import { readTracesConfig, type TracesConfig } from "./traces/config.js";

export interface RegistryConfig extends CommonConfig {
  host: string;
  port: number;
  /** The path of the JSON file that holds the registrations, or the URL of a PostgreSQL database. */
  database: string;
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
    database: checkDatabase(vars.DATABASE_URL ?? registryFile(findHome(env), port), env),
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

export const isPostgres = (database: string): boolean => /^postgres(ql)?:\/\//i.test(database);

function checkDatabase(database: string, env: Env): string {
  const [, scheme] = /^([a-z][a-z\d+]*):\/\//i.exec(database) ?? [];
  if (!scheme) return resolve(database);
  if (!isPostgres(database)) {
    throw new MeshError(`The registry cannot keep its data in a ${scheme} database.`, {
      code: "INVALID_CONFIG",
      hint: "Set DATABASE_URL to a postgres:// URL or the path of a file, or unset it.",
    });
  }
  if (!URL.canParse(database)) {
    // The text is not repeated, because it may hold a password.
    throw new MeshError("DATABASE_URL is not a valid URL.", {
      code: "INVALID_CONFIG",
      hint: "Write it like postgres://user@host:5432/mesh, with the password in PGPASSWORD.",
    });
  }
  const url = new URL(database);
  url.password ||= encodeURIComponent(env.PGPASSWORD ?? "");
  return url.href;
}
