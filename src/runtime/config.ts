import { randomBytes } from "node:crypto";
import { hostname, networkInterfaces } from "node:os";
import * as z from "zod";
import { isLoopback, isWildcard } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import type { JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { type CommonConfig, type Env, readCommonConfig, readEnv, setting } from "../system/env.js";
import { readTracingConfig, type TracingConfig } from "../system/tracing-config.js";
import { readTlsConfig, type TlsConfig, withTlsScheme } from "../tls/config.js";
import type { Authenticate } from "./access.js";
import type { Check } from "./health.js";
import { callback, optionsOf, parseOptions, seconds } from "./options.js";

/** Times are in seconds. Where an environment variable exists for an option, the variable wins. */
export interface AgentOptions {
  /** Lowercase letters, digits and inner hyphens. Replicas share it. */
  name: string;
  version?: string;
  description?: string;
  /** Dependencies are looked for in this namespace. Default `"default"`. */
  namespace?: string;
  registryUrl?: string;
  /** The host that other agents are told to call. Default: loopback for a local registry, else this machine's address. */
  httpHost?: string;
  /** 0, the default, takes any free port. So does a port that is in use, with a warning. */
  httpPort?: number;
  /** With false the agent serves nothing, and its tools can be used only by each other. */
  enableHttp?: boolean;
  /** Default 5. */
  heartbeatInterval?: number;
  /** Another name for `heartbeatInterval`. */
  healthInterval?: number;
  /** Another name for `heartbeatInterval`. */
  autoRunInterval?: number;
  /** While it reports unhealthy, the agent is out of the mesh. */
  healthCheck?: Check;
  /** How long a health result holds. Default 15. */
  healthCheckTtl?: number;
  /** The agent joins the mesh only after this has passed once. */
  startupCheck?: Check;
  /** Runs when the agent stops, after its last call has ended. */
  onShutdown?: () => unknown;
  /** How long `stop()` waits for calls and `onShutdown` together. Default 8. */
  shutdownTimeout?: number;
  /** Further calls are turned away, so that callers try another replica. Default 1024. */
  maxInFlight?: number;
  /** Decides whether a bearer token counts for tools with `authRequired`. It may be async. */
  authenticate?: Authenticate;
  /** With false, call `start()` and `stop()` yourself. */
  autoRun?: boolean;
  /** Free-form data, shown in the registry's listing. */
  kwargs?: JsonObject;
}

export interface AgentConfig
  extends CommonConfig,
    Pick<AgentOptions, "healthCheck" | "startupCheck" | "onShutdown" | "authenticate" | "kwargs">,
    Required<Pick<AgentOptions, "name" | "version" | "description" | "namespace" | "enableHttp" | "autoRun">> {
  env: Env;
  tls: TlsConfig | undefined;
  tracing: TracingConfig;
  id: string;
  bindHost: string;
  advertisedHost: string;
  port: number;
  /** If set, only these capabilities are offered. */
  capabilities: string[] | undefined;
  heartbeatMs: number;
  healthTtlMs: number;
  shutdownMs: number;
  /** How long after start-up a call waits for a required dependency; with `settleAll`, for any. */
  settleMs: number;
  settleAll: boolean;
  callTimeoutMs: number | undefined;
  sessionTtlMs: number;
  maxInFlight: number;
  maxHops: number;
}

const optionsSchema: z.ZodType<AgentOptions> = optionsOf({
  name: z.string(),
  version: z.string().optional(),
  description: z.string().optional(),
  namespace: z.string().optional(),
  registryUrl: z.string().optional(),
  httpHost: z.string().optional(),
  httpPort: z.int().min(0).max(65_535).optional(),
  enableHttp: z.boolean().optional(),
  heartbeatInterval: seconds.optional(),
  healthInterval: seconds.optional(),
  autoRunInterval: seconds.optional(),
  healthCheck: callback<Check>().optional(),
  healthCheckTtl: seconds.optional(),
  startupCheck: callback<Check>().optional(),
  onShutdown: callback<() => unknown>().optional(),
  shutdownTimeout: seconds.optional(),
  maxInFlight: z.int().positive().optional(),
  authenticate: callback<Authenticate>().optional(),
  autoRun: z.boolean().optional(),
  kwargs: z.record(z.string(), z.unknown()).optional(),
});

const variables = {
  HOST: setting.text,
  POD_IP: setting.text,
  MCP_MESH_AGENT_NAME: setting.text,
  MCP_MESH_AGENT_ID: setting.text,
  MCP_MESH_AGENT_VERSION: setting.text,
  MCP_MESH_AGENT_CAPABILITIES: setting.list,
  MCP_MESH_INSTANCE: setting.text,
  MCP_MESH_NAMESPACE: setting.text,
  MCP_MESH_HTTP_HOST: setting.text,
  MCP_MESH_HTTP_PORT: setting.port,
  MCP_MESH_HTTP_ENABLED: setting.flag,
  MCP_MESH_AUTO_RUN: setting.flag,
  MCP_MESH_AUTO_RUN_INTERVAL: setting.interval,
  MCP_MESH_HEALTH_INTERVAL: setting.interval,
  MCP_MESH_HEALTH_CHECK_TTL: setting.interval,
  MCP_MESH_SHUTDOWN_TIMEOUT: setting.duration,
  MCP_MESH_SETTLE_TIMEOUT: setting.duration,
  MCP_MESH_CALL_TIMEOUT: setting.interval,
  MCP_MESH_SESSION_TTL: setting.interval,
  MCP_MESH_MAX_IN_FLIGHT: setting.count,
  MCP_MESH_MAX_HOPS: setting.count,
};

export function readAgentConfig(given: AgentOptions, env: Env): AgentConfig {
  const options = parseOptions(optionsSchema, given, "mesh");
  const vars = readEnv(variables, env);
  const steered = env.MCP_MESH_REGISTRY_URL || env.MCP_MESH_REGISTRY_HOST || env.MCP_MESH_REGISTRY_PORT;
  const common = readCommonConfig(steered ? env : { ...env, MCP_MESH_REGISTRY_URL: options.registryUrl });

  const tls = readTlsConfig(env);

  const name = checkLabel("name", vars.MCP_MESH_AGENT_NAME ?? options.name);
  const namespace = checkLabel("namespace", vars.MCP_MESH_NAMESPACE ?? options.namespace ?? "default");
  // The supervisor knows its agents by this suffix. One file may run the same name in two namespaces.
  const instance = vars.MCP_MESH_INSTANCE ?? randomBytes(4).toString("hex");
  const scope = vars.MCP_MESH_INSTANCE && namespace !== "default" ? `${namespace}-` : "";
  const heartbeat = options.heartbeatInterval ?? options.healthInterval ?? options.autoRunInterval ?? 5;
  const hosts = chooseHosts(vars.HOST, vars.MCP_MESH_HTTP_HOST ?? options.httpHost ?? vars.POD_IP, common.registryUrl);

  return {
    ...common,
    ...hosts,
    env,
    tls,
    tracing: readTracingConfig(env),
    ...withTlsScheme(common.registryUrls, tls),
    authenticate: options.authenticate,
    name,
    namespace,
    id: checkLabel("id", vars.MCP_MESH_AGENT_ID ?? `${name}-${scope}${instance}`, 253),
    version: vars.MCP_MESH_AGENT_VERSION ?? options.version ?? "1.0.0",
    description: options.description ?? "",
    kwargs: options.kwargs,
    capabilities: vars.MCP_MESH_AGENT_CAPABILITIES,
    allowedHosts: [...common.allowedHosts, hosts.advertisedHost],
    port: vars.MCP_MESH_HTTP_PORT ?? options.httpPort ?? 0,
    enableHttp: vars.MCP_MESH_HTTP_ENABLED ?? options.enableHttp ?? true,
    autoRun: vars.MCP_MESH_AUTO_RUN ?? options.autoRun ?? true,
    healthCheck: options.healthCheck,
    startupCheck: options.startupCheck,
    onShutdown: options.onShutdown,
    heartbeatMs: vars.MCP_MESH_HEALTH_INTERVAL ?? vars.MCP_MESH_AUTO_RUN_INTERVAL ?? heartbeat * 1000,
    healthTtlMs: vars.MCP_MESH_HEALTH_CHECK_TTL ?? (options.healthCheckTtl ?? 15) * 1000,
    shutdownMs: vars.MCP_MESH_SHUTDOWN_TIMEOUT ?? (options.shutdownTimeout ?? 8) * 1000,
    settleMs: vars.MCP_MESH_SETTLE_TIMEOUT ?? 20_000,
    settleAll: vars.MCP_MESH_SETTLE_TIMEOUT !== undefined,
    callTimeoutMs: vars.MCP_MESH_CALL_TIMEOUT,
    sessionTtlMs: vars.MCP_MESH_SESSION_TTL ?? 3_600_000,
    maxInFlight: vars.MCP_MESH_MAX_IN_FLIGHT ?? options.maxInFlight ?? LIMITS.callsInFlight,
    maxHops: vars.MCP_MESH_MAX_HOPS ?? LIMITS.hops,
  };
}

function checkLabel(what: string, text: string, maxLength?: number): string {
  const problem = labelProblem(text, maxLength);
  if (!problem) return text;
  throw new MeshError(`The agent's ${what} "${text}" ${problem}.`, {
    code: "INVALID_CONFIG",
    hint: `Try "${toLabel(text)}".`,
  });
}

/** Loopback, unless the bind address, the advertised host or the registry shows that the mesh reaches further. */
function chooseHosts(
  bind: string | undefined,
  wanted: string | undefined,
  registryUrl: string,
): Pick<AgentConfig, "bindHost" | "advertisedHost"> {
  const given = [wanted, bind].filter((host) => host !== undefined);
  const local = given.length === 0 && isLoopback(new URL(registryUrl).hostname);
  const advertised = given.find((host) => !isWildcard(host)) ?? (local ? "localhost" : ownAddress());
  const advertisedHost = advertised === "localhost" ? "127.0.0.1" : advertised;
  const everywhere = advertisedHost.includes(":") ? "::" : "0.0.0.0";
  return { advertisedHost, bindHost: bind ?? (isLoopback(advertisedHost) ? advertisedHost : everywhere) };
}

function ownAddress(): string {
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return addresses.find(({ family, internal }) => family === "IPv4" && !internal)?.address ?? hostname();
}
