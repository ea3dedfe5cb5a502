import { statSync } from "node:fs";
import { resolve } from "node:path";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { labelProblem } from "../protocol/names.js";
import { type Env, readCommonConfig } from "../system/env.js";
import { findHome, type Home } from "../system/home.js";
import { type Launch, planLaunch } from "./launchers.js";
import { DASHBOARD_NAME, REGISTRY_NAME } from "./records.js";

export interface StartOptions {
  paths: string[];
  /** The environment of the command, with its flags applied. */
  env: Env;
  /** The registry's storage. Not taken from `env`, because in an agent's env file DATABASE_URL is the agent's own. */
  database: string | undefined;
  replicas: number;
  watch: boolean;
  connectOnly: boolean;
  workingDir?: string;
  startupMs: number;
  shutdownMs: number;
}

export interface AgentPlan extends Launch {
  env: Env;
  replicas: number;
}

export interface RegistryPlan {
  url: string;
  /** Whether to launch one if none answers. */
  launch: boolean;
  localCa: boolean;
  env: Env;
}

/** All that a supervisor needs. It is plain data, because a detached one receives it from another process. */
export interface Plan extends Pick<StartOptions, "watch" | "startupMs" | "shutdownMs"> {
  home: Home;
  registry: RegistryPlan;
  agents: AgentPlan[];
}

/** Agents run in their own folders, but these were written from the folder of the command. */
const PATH_VARIABLES = [
  "MCP_MESH_TLS_CERT",
  "MCP_MESH_TLS_KEY",
  "MCP_MESH_TLS_CA",
  "MCP_MESH_TRUST_DIR",
  "VAULT_TOKEN_FILE",
  "VAULT_CACERT",
];

export function planStart(options: StartOptions): Plan {
  const { paths, database, replicas, watch, startupMs, shutdownMs } = options;
  const home = findHome(options.env);
  const { registryUrl, logLevel } = readCommonConfig(options.env);
  const env: Env = { ...options.env, MCP_MESH_HOME: home.root };
  for (const name of PATH_VARIABLES) if (env[name]) env[name] = resolve(env[name]);
  const localRegistry = isLoopback(new URL(registryUrl).hostname);

  const registryEnv = { ...env, PORT: undefined, DATABASE_URL: database };

  const agentEnv: Env = {
    ...(localRegistry && isLoopback(env.HOST || "localhost") && { MCP_MESH_HTTP_HOST: "127.0.0.1" }),
    ...env,
    MCP_MESH_LOG_LEVEL: logLevel === "warn" ? "WARNING" : logLevel.toUpperCase(),
  };
  const cwd = options.workingDir && checkFolder(options.workingDir);
  const agents = paths.map(planLaunch).map((launch) => ({
    ...launch,
    name: env.MCP_MESH_AGENT_NAME || launch.name,
    cwd: cwd || launch.cwd,
    namesPort: env.MCP_MESH_HTTP_PORT ? env.MCP_MESH_HTTP_PORT !== "0" : launch.namesPort,
    env: agentEnv,
    replicas,
  }));
  checkNames(agents);

  const registry = {
    url: registryUrl,
    launch: localRegistry && !options.connectOnly,
    localCa: env.MCP_MESH_TLS_PROVIDER === "local",
    env: registryEnv,
  };
  return { home, registry, agents, watch, startupMs, shutdownMs };
}

function checkFolder(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return resolve(path);
  throw new MeshError(`The working folder ${path} does not exist.`, { code: "NOT_FOUND" });
}

function checkNames(agents: AgentPlan[]): void {
  for (const agent of agents) {
    const { name, file } = agent;
    const twin = agents.find((other) => other.name === name);
    const problem = [REGISTRY_NAME, DASHBOARD_NAME].includes(name)
      ? "is kept for meshctl's own use"
      : labelProblem(name);
    if (problem) throw new MeshError(`The agent name "${name}" ${problem}.`, { code: "INVALID_CONFIG" });
    if (twin === agent) continue;
    throw new MeshError(`${twin?.file} and ${file} are both named "${name}".`, {
      code: "INVALID_CONFIG",
      hint: "Rename one. For several copies of one agent, use --replicas.",
    });
  }
}
