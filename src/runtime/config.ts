import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { isLoopback, isWildcard, unbracket } from "../protocol/addresses.js";
import { type Canary, ERROR_RATE_FORM, PERCENT_FORM, parseErrorRate, parsePercent } from "../protocol/canary.js";
import { MeshError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { type CommonConfig, type Env, parsed, readCommonConfig, readEnv, setting } from "../system/env.js";
import { ownAddress } from "../system/network.js";
import { readTracingConfig, type TracingConfig } from "../system/tracing-config.js";
import { readTlsConfig, type TlsConfig, withTlsScheme } from "../tls/config.js";
import { type AgentOptions, agentOptionsSchema } from "./agent-options.js";
import { parseOptions } from "./offerings/options.js";

export interface AgentConfig
  extends CommonConfig,
    Pick<AgentOptions, "healthCheck" | "startupCheck" | "onReady" | "onShutdown" | "authenticate" | "kwargs">,
    Required<Pick<AgentOptions, "name" | "version" | "description" | "namespace" | "enableHttp" | "autoRun">> {
  env: Env;
  tls: TlsConfig | undefined;
  tracing: TracingConfig;
  id: string;
  /** `meshctl start` runs it. */
  supervised: boolean;
  bindHost: string;
  advertisedHost: string;
  port: number;
  /** If set, only these capabilities are offered. */
  capabilities: string[] | undefined;
  /** Set if it starts as a canary. */
  canary: Canary | undefined;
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
  /** Whether it makes and takes multiplexed connections. */
  multiplex: boolean;
}

const variables = {
  HOST: setting.text,
  POD_IP: setting.text,
  MCP_MESH_AGENT_NAME: setting.text,
  MCP_MESH_AGENT_ID: setting.text,
  MCP_MESH_AGENT_VERSION: setting.text,
  MCP_MESH_AGENT_CAPABILITIES: setting.list,
  MCP_MESH_CANARY: parsed(PERCENT_FORM, parsePercent),
  MCP_MESH_CANARY_MAX_ERROR_RATE: parsed(ERROR_RATE_FORM, parseErrorRate),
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
  MCP_MESH_MULTIPLEX: setting.flag,
};

export function readAgentConfig(given: AgentOptions, env: Env): AgentConfig {
  const options = parseOptions(agentOptionsSchema, given, "mesh");
  const vars = readEnv(variables, env);
  const envNamesRegistry = env.MCP_MESH_REGISTRY_URL || env.MCP_MESH_REGISTRY_HOST || env.MCP_MESH_REGISTRY_PORT;
  const common = readCommonConfig(envNamesRegistry ? env : { ...env, MCP_MESH_REGISTRY_URL: options.registryUrl });

  // A provider that asks the registry must know of the `registryUrl` option too.
  const tls = readTlsConfig({ ...env, MCP_MESH_REGISTRY_URL: common.registryUrls.join() });

  const name = checkLabel("name", vars.MCP_MESH_AGENT_NAME ?? options.name);
  const namespace = checkLabel("namespace", vars.MCP_MESH_NAMESPACE ?? options.namespace ?? "default");
  // The supervisor finds its agents by this suffix, which all the agents of one file share. Since that file may run the
  // same name in two namespaces, the id then has the namespace too.
  const instance = vars.MCP_MESH_INSTANCE ?? randomBytes(4).toString("hex");
  const scope = vars.MCP_MESH_INSTANCE && namespace !== "default" ? `${namespace}-` : "";
  const heartbeat = options.heartbeatInterval ?? options.healthInterval ?? options.autoRunInterval ?? 5;
  const percent = vars.MCP_MESH_CANARY;
  const hosts = chooseHosts(
    { bind: vars.HOST, wanted: vars.MCP_MESH_HTTP_HOST ?? options.httpHost, pod: vars.POD_IP },
    common.registryUrl,
  );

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
    supervised: vars.MCP_MESH_INSTANCE !== undefined,
    version: vars.MCP_MESH_AGENT_VERSION ?? options.version ?? "1.0.0",
    description: options.description ?? "",
    kwargs: options.kwargs,
    capabilities: vars.MCP_MESH_AGENT_CAPABILITIES,
    canary: percent === undefined ? undefined : { percent, max_error_percent: vars.MCP_MESH_CANARY_MAX_ERROR_RATE },
    allowedHosts: [...common.allowedHosts, hosts.advertisedHost],
    port: vars.MCP_MESH_HTTP_PORT ?? options.httpPort ?? 0,
    enableHttp: vars.MCP_MESH_HTTP_ENABLED ?? options.enableHttp ?? true,
    autoRun: vars.MCP_MESH_AUTO_RUN ?? options.autoRun ?? true,
    healthCheck: options.healthCheck,
    startupCheck: options.startupCheck,
    onReady: options.onReady,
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
    multiplex: vars.MCP_MESH_MULTIPLEX ?? true,
  };
}

function checkLabel(what: string, text: string, maxLength?: number): string {
  const problem = labelProblem(text, maxLength);
  if (!problem) {
    return text;
  }
  throw new MeshError(`The agent's ${what} "${text}" ${problem}.`, {
    code: "INVALID_CONFIG",
    hint: `Try "${toLabel(text)}".`,
  });
}

interface GivenHosts {
  bind: string | undefined;
  /** What the user chose to advertise. It may lead here through DNS or NAT, so it need not be an address of ours. */
  wanted: string | undefined;
  pod: string | undefined;
}

/** Loopback, unless the bind address, the advertised host or the registry shows that the mesh reaches further. */
function chooseHosts(given: GivenHosts, registryUrl: string): Pick<AgentConfig, "bindHost" | "advertisedHost"> {
  const advertised = chooseAdvertised(given, registryUrl);
  const advertisedHost = advertised === "localhost" ? "127.0.0.1" : advertised;
  const everywhere = advertisedHost.includes(":") ? "::" : "0.0.0.0";
  return { advertisedHost, bindHost: given.bind ?? (isLoopback(advertisedHost) ? advertisedHost : everywhere) };
}

function chooseAdvertised({ bind, wanted, pod }: GivenHosts, registryUrl: string): string {
  // "localhost" does not say which of the loopback addresses.
  if (wanted === "localhost" && bind && isLoopback(bind)) {
    return bind;
  }
  const specific = [wanted, bind].find((host) => host && !isWildcard(host));
  if (specific) {
    return specific;
  }
  // A socket on :: takes both families, and one on 0.0.0.0 only IPv4.
  const takesIpv6 = bind === undefined || bind.includes(":");
  if (pod && !wanted && !isWildcard(pod) && (takesIpv6 || !pod.includes(":"))) {
    return pod;
  }
  const registryHost = unbracket(new URL(registryUrl).hostname);
  if (!bind && !wanted && !pod && isLoopback(registryHost)) {
    return "localhost";
  }
  const ipv6 = takesIpv6 ? ownAddress("IPv6", registryHost) : undefined;
  return ownAddress("IPv4", registryHost) ?? ipv6 ?? hostname();
}
