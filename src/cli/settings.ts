import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { originOf, portOf } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { describeIssues } from "../protocol/issues.js";
import { LIMITS } from "../protocol/limits.js";
import { type CommonConfig, checkUrl, checkUrls, type Env, isLogLevel, readCommonConfig } from "../system/env.js";
import { findHome, type Home } from "../system/home.js";
import { readTextFile } from "../system/text-file.js";
import { joinedFolder, readTlsConfig, type TlsConfig, withTlsScheme } from "../tls/config.js";
import { readJoined } from "../tls/machines/joined.js";
import { defaultsForMesh } from "./mesh-defaults.js";

export interface RegistryFlags {
  "registry-url"?: string;
  "registry-host"?: string;
  "registry-port"?: number;
  "registry-scheme"?: string;
}

/** Flags over the environment, over the settings file, over the defaults. */
export interface Settings extends CommonConfig {
  home: Home;
  file: string;
  tls: TlsConfig | undefined;
  /** The environment with all of this applied, for the processes that a command starts. */
  env: Env;
  /** The user named a registry, which limits `stop` and the like to its mesh. */
  steered: boolean;
  startupSeconds: number;
  shutdownSeconds: number;
}

export function readSettings(flags: RegistryFlags, given: Env): Settings {
  const home = findHome(given);
  const file = join(home.root, "cli_config.json");
  const saved = existsSync(file) ? readSettingsFile(file) : {};
  const env: Env = {
    ...given,
    MCP_MESH_REGISTRY_HOST: given.MCP_MESH_REGISTRY_HOST || saved.registry_host,
    MCP_MESH_REGISTRY_PORT: given.MCP_MESH_REGISTRY_PORT || saved.registry_port?.toString(),
    MCP_MESH_LOG_LEVEL: given.MCP_MESH_LOG_LEVEL || saved.log_level,
    MCP_MESH_DEBUG_MODE: given.MCP_MESH_DEBUG_MODE || saved.debug_mode?.toString(),
  };
  const common = readCommonConfig(env);
  const { MCP_MESH_REGISTRY_URL, MCP_MESH_REGISTRY_HOST, MCP_MESH_REGISTRY_PORT } = given;
  const variables = [MCP_MESH_REGISTRY_URL, MCP_MESH_REGISTRY_HOST, MCP_MESH_REGISTRY_PORT];
  const joined = readJoined(joinedFolder(env));
  const urls = joined && !variables.some(Boolean) ? joined.registry_urls : common.registryUrls;
  const addresses = applyFlags(urls, flags);
  Object.assign(env, defaultsForMesh(addresses[0] ?? "", home, joined, env));
  const tls = readTlsConfig(env);
  const registry = withTlsScheme(addresses, tls);
  const named = [flags["registry-url"], flags["registry-host"], flags["registry-port"]];
  return {
    ...common,
    home,
    file,
    ...registry,
    tls,
    env: { ...env, MCP_MESH_REGISTRY_URL: registry.registryUrls.join() },
    steered: [...named, ...variables].some(Boolean),
    startupSeconds: saved.startup_timeout ?? 30,
    shutdownSeconds: saved.shutdown_timeout ?? 10,
  };
}

function applyFlags(urls: string[], flags: RegistryFlags): string[] {
  const { "registry-url": whole, "registry-host": host, "registry-port": port, "registry-scheme": scheme } = flags;
  if (whole) {
    return checkUrls(whole, "--registry-url");
  }
  // A host or a port picks one replica.
  return (host || port ? urls.slice(0, 1) : urls).map((base) => {
    const url = new URL(base);
    const origin = originOf(scheme ?? url.protocol.slice(0, -1), host ?? url.hostname, port ?? portOf(url));
    return checkUrl(origin + url.pathname, "The registry address");
  });
}

interface SettingsFile {
  registry_host?: string;
  registry_port?: number;
  log_level?: string;
  debug_mode?: boolean;
  startup_timeout?: number;
  shutdown_timeout?: number;
}

/** The keys are those of MCP Mesh's file. Its other keys are passed over, so that one file serves both. */
function readSettingsFile(path: string): SettingsFile {
  const seconds = z.number("expected seconds").check(z.gte(0, "is negative"), z.lte(LIMITS.seconds, "is too high"));
  const schema = z.object({
    registry_host: z.string("expected text"),
    registry_port: z.int("expected a port number").check(z.gte(1, "is too low"), z.lte(65_535, "is too high")),
    log_level: z
      .string("expected text")
      .check(z.refine((level) => !level || isLogLevel(level), "expected debug, info, warn or error")),
    debug_mode: z.boolean("expected true or false"),
    startup_timeout: seconds,
    shutdown_timeout: seconds,
  });
  const refuse = (problem: string): MeshError =>
    new MeshError(`Cannot use ${path}: ${problem}.`, {
      code: "INVALID_CONFIG",
      hint: "Correct the file or delete it.",
    });
  const text = readTextFile(path);
  let content: unknown;
  try {
    // Null, like an empty file, says that nothing is set.
    content = JSON.parse(text.trim() || "{}", (_key, value) => value ?? undefined);
  } catch (error) {
    throw refuse(`it is not JSON (${messageOf(error)})`);
  }
  const result = z.partial(schema).safeParse(content);
  if (result.success) {
    return result.data;
  }
  throw refuse(describeIssues(result.error.issues));
}
