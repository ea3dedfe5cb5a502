import { join, resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { type CommonConfig, type Env, readEnv, setting } from "../system/env.js";
import { findHome } from "../system/home.js";
import { readWorkloadEndpoint, type WorkloadEndpoint } from "./workload-endpoint.js";

export type SourceConfig =
  | { provider: "local"; folder: string; lifetimeMs: number; passphrase: string | undefined }
  | { provider: "join"; folder: string; token: string | undefined; fingerprint: string | undefined }
  | { provider: "file"; cert: string | undefined; key: string | undefined }
  | {
      provider: "vault";
      address: string;
      pkiPath: string;
      ttl: string;
      namespace: string | undefined;
      token: string | undefined;
      tokenFile: string | undefined;
      ca: string | undefined;
    }
  | { provider: "spire"; endpoint: WorkloadEndpoint; timeoutMs: number | undefined };

export interface TlsConfig {
  /** `auto` lets a caller without a certificate reach the registry. */
  mode: "auto" | "strict";
  source: SourceConfig;
  trustDomain: string;
  /** A file of CAs to trust, beside those that come with the certificate. */
  caFile: string | undefined;
  /** The SPIFFE ID that the registry must have, for certificates that name no host. */
  registryId: string | undefined;
  env: Env;
}

export const TLS_PATH_VARIABLES = [
  "MCP_MESH_TLS_CERT",
  "MCP_MESH_TLS_KEY",
  "MCP_MESH_TLS_CA",
  "MCP_MESH_TRUST_DIR",
  "VAULT_TOKEN_FILE",
  "VAULT_CACERT",
];

const DAY_MS = 86_400_000;

export function tlsFolder(env: Env): string {
  return join(findHome(env).root, "tls");
}

/** Where a machine that has joined another's mesh keeps its key and that mesh's CA. */
export function joinedFolder(env: Env): string {
  return join(tlsFolder(env), "joined");
}

/** Where the machine with the CA keeps its invites and the machines that have joined. */
export function ledgerFile(env: Env): string {
  return join(tlsFolder(env), "machines.json");
}

export function entitiesFolder(env: Env): string {
  return join(resolve(env.MCP_MESH_TRUST_DIR?.trim() || tlsFolder(env)), "entities");
}

/** Undefined when TLS is off. Naming a provider or a certificate turns it on, unless the mode says otherwise. */
export function readTlsConfig(env: Env): TlsConfig | undefined {
  const vars = readEnv(
    {
      MCP_MESH_TLS_MODE: setting.oneOf("off", "auto", "strict"),
      MCP_MESH_TLS_PROVIDER: setting.oneOf("local", "join", "file", "vault", "spire"),
      MCP_MESH_TLS_CERT: setting.text,
      MCP_MESH_TLS_KEY: setting.text,
      MCP_MESH_TLS_CA: setting.text,
      MCP_MESH_TLS_TTL: setting.interval,
      MCP_MESH_TRUST_DOMAIN: setting.text,
      MCP_MESH_CA_PASSPHRASE: setting.text,
      MCP_MESH_CA_FINGERPRINT: setting.text,
      MCP_MESH_JOIN_TOKEN: setting.text,
      MCP_MESH_REGISTRY_SPIFFE_ID: setting.text,
      MCP_MESH_VAULT_ADDR: setting.text,
      MCP_MESH_VAULT_PKI_PATH: setting.text,
      MCP_MESH_VAULT_TTL: setting.text,
      MCP_MESH_SPIRE_SOCKET: setting.text,
      MCP_MESH_SPIRE_TIMEOUT: setting.duration,
      SPIFFE_ENDPOINT_SOCKET: setting.text,
      VAULT_NAMESPACE: setting.text,
      VAULT_TOKEN: setting.text,
      VAULT_TOKEN_FILE: setting.text,
      VAULT_CACERT: setting.text,
    },
    env,
  );
  const mode = vars.MCP_MESH_TLS_MODE ?? (vars.MCP_MESH_TLS_PROVIDER || vars.MCP_MESH_TLS_CERT ? "strict" : "off");
  if (mode === "off") {
    return undefined;
  }

  const provider = vars.MCP_MESH_TLS_PROVIDER ?? "file";
  const needed = (name: "MCP_MESH_VAULT_ADDR" | "MCP_MESH_VAULT_PKI_PATH" | "VAULT_TOKEN"): string => {
    if (vars[name]) {
      return vars[name];
    }
    throw new MeshError(`The ${provider} TLS provider needs ${name}.`, { code: "INVALID_CONFIG" });
  };
  const sources: Record<typeof provider, () => SourceConfig> = {
    local: () => ({
      provider: "local",
      folder: tlsFolder(env),
      lifetimeMs: vars.MCP_MESH_TLS_TTL ?? DAY_MS,
      passphrase: vars.MCP_MESH_CA_PASSPHRASE,
    }),
    join: () => ({
      provider: "join",
      folder: joinedFolder(env),
      token: vars.MCP_MESH_JOIN_TOKEN,
      fingerprint: vars.MCP_MESH_CA_FINGERPRINT,
    }),
    file: () => ({ provider: "file", cert: vars.MCP_MESH_TLS_CERT, key: vars.MCP_MESH_TLS_KEY }),
    vault: () => ({
      provider: "vault",
      address: needed("MCP_MESH_VAULT_ADDR"),
      pkiPath: needed("MCP_MESH_VAULT_PKI_PATH"),
      ttl: vars.MCP_MESH_VAULT_TTL ?? "24h",
      namespace: vars.VAULT_NAMESPACE,
      token: vars.VAULT_TOKEN_FILE ? undefined : needed("VAULT_TOKEN"),
      tokenFile: vars.VAULT_TOKEN_FILE,
      ca: vars.VAULT_CACERT,
    }),
    spire: () => ({
      provider: "spire",
      endpoint: readWorkloadEndpoint(vars.MCP_MESH_SPIRE_SOCKET, vars.SPIFFE_ENDPOINT_SOCKET),
      timeoutMs: vars.MCP_MESH_SPIRE_TIMEOUT,
    }),
  };
  const trustDomain = vars.MCP_MESH_TRUST_DOMAIN ?? "mcp-mesh.local";
  if (!/^[a-z0-9._-]+$/.test(trustDomain)) {
    throw new MeshError("MCP_MESH_TRUST_DOMAIN must be a lowercase domain name.", { code: "INVALID_CONFIG" });
  }
  return {
    mode,
    source: sources[provider](),
    trustDomain,
    caFile: vars.MCP_MESH_TLS_CA,
    registryId: vars.MCP_MESH_REGISTRY_SPIFFE_ID,
    env,
  };
}

/** A registry on TLS speaks nothing else, whatever scheme its address was written with. */
export function withTlsScheme(
  urls: readonly string[],
  tls: TlsConfig | undefined,
): Pick<CommonConfig, "registryUrl" | "registryUrls"> {
  const registryUrls = tls ? withHttps(urls) : [...urls];
  return { registryUrl: registryUrls[0] ?? "", registryUrls };
}

export function withHttps(urls: readonly string[]): string[] {
  return urls.map(asHttps);
}

export function asHttps(url: string): string {
  return url.replace(/^http:/, "https:");
}
