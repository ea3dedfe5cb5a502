import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { BRIDGE_VARIABLE, type BridgeSpec } from "../bridge/spec.js";
import { type ApiSpec, OPENAPI_VARIABLE } from "../openapi/spec.js";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { labelProblem } from "../protocol/names.js";
import { type Env, readCommonConfig } from "../system/env.js";
import { isFolder } from "../system/files.js";
import { findHome, type Home } from "../system/home.js";
import { TLS_PATH_VARIABLES } from "../tls/config.js";
import { localHost, registryHost } from "./hosts.js";
import type { Inspection } from "./inspection.js";
import { type Launch, planAdapter, planLaunch } from "./launchers.js";
import { type LeftOut, leftOutFor } from "./left-out.js";
import { DASHBOARD_NAME, REGISTRY_NAME } from "./records.js";

interface EntryOptions {
  /** Where a stack file names it, for errors. */
  place?: string;
  replicas?: number;
  /** Over the command's environment. */
  env?: Env;
  cwd?: string;
  /** The stack file that lists it. */
  stack?: string;
  /** The others start even if this one cannot, as with a server of a client's file. */
  optional?: boolean;
}

export type NamedEntry = EntryOptions & { name: string; file: string };
export type ServerEntry = NamedEntry & { bridge: BridgeSpec };
export type ApiEntry = NamedEntry & { api: ApiSpec };

/** One thing to start: an agent, an existing MCP server, or a REST API. */
export type Entry = (EntryOptions & { path: string; name?: string }) | ServerEntry | ApiEntry;

export interface StartOptions {
  entries: Entry[];
  /** The environment of the command, with its flags applied. */
  env: Env;
  /** Those of its variables that were set for this start, and not just inherited. */
  declared?: string[];
  /** The registry's storage. Not taken from `env`, because in an agent's env file DATABASE_URL is the agent's own. */
  database: string | undefined;
  replicas: number;
  watch: boolean;
  inspection?: Inspection | undefined;
  connectOnly: boolean;
  workingDir?: string;
  startupMs: number;
  shutdownMs: number;
}

export interface AgentPlan extends Launch {
  env: Env;
  /** Those of its variables that were set for it, and not just inherited. */
  declared: string[];
  /** The variables that it has from the version that it was a canary of. */
  carried?: Env;
  stack?: string | undefined;
  optional?: boolean | undefined;
  replicas: number;
  /** Set if debuggers may attach. Its port is the first to try. */
  inspection?: Inspection | undefined;
}

export interface RegistryPlan {
  url: string;
  /** That, and its other replicas. */
  urls: string[];
  /** Whether to launch one if none answers. */
  launch: boolean;
  localCa: boolean;
  /** The mesh is another machine's, whose registry issues our certificates. */
  joined: boolean;
  env: Env;
}

/** All that a supervisor needs. It is plain data, because a detached one receives it from another process. */
export interface Plan extends Pick<StartOptions, "watch" | "startupMs" | "shutdownMs"> {
  home: Home;
  registry: RegistryPlan;
  agents: AgentPlan[];
  /** The stack files that were named, also those that list nothing. */
  stacks?: string[];
  /** The optional entries that could not be read or planned. */
  leftOut?: LeftOut[];
  /** The files that variables were read from, and what a `__plan` process needs to read them again. */
  replanning?: { envFiles: string[]; request: object };
}

export const MAX_REPLICAS = 256;

/** Agents run in their own folders, but these were written from the folder of the command. */
const PATH_VARIABLES = [...TLS_PATH_VARIABLES, "TRACE_JSON_OUTPUT_DIR"];

export function planStart(options: StartOptions): Plan {
  const { entries, database, watch, startupMs, shutdownMs } = options;
  const home = findHome(options.env);
  const { registryUrl, registryUrls, logLevel } = readCommonConfig(options.env);
  const env: Env = { ...options.env, MCP_MESH_HOME: home.root };
  for (const name of PATH_VARIABLES) {
    if (env[name]) {
      env[name] = resolve(env[name]);
    }
  }
  const localRegistry = isLoopback(new URL(registryUrl).hostname);

  const host = entries.length > 0 ? registryHost(env, registryUrl) : env.HOST;
  const registryEnv = { ...env, HOST: host, PORT: undefined, DATABASE_URL: database };

  const agentEnv: Env = {
    ...env,
    MCP_MESH_LOG_LEVEL: logLevel === "warn" ? "WARNING" : logLevel.toUpperCase(),
  };
  const agents: AgentPlan[] = [];
  const leftOut: LeftOut[] = [];
  for (const entry of entries) {
    try {
      const agent = planAgent(entry, agentEnv, options, localRegistry);
      if (!agents.some((earlier) => isSameServer(earlier, agent))) {
        agents.push(checkName(agent, agents));
      }
    } catch (error) {
      if (!entry.place || !(error instanceof MeshError)) {
        throw error;
      }
      const problem = new MeshError(`${entry.place}: ${error.message}`, error);
      if (!entry.optional) {
        throw problem;
      }
      leftOut.push(leftOutFor(entry.name ?? "", problem, entry.stack));
    }
  }

  const joined = env.MCP_MESH_TLS_PROVIDER === "join";
  const registry = {
    url: registryUrl,
    urls: registryUrls,
    launch: localRegistry && registryUrls.length === 1 && !options.connectOnly && !joined,
    joined,
    localCa: env.MCP_MESH_TLS_PROVIDER === "local",
    env: registryEnv,
  };
  return { home, registry, agents, leftOut, watch, startupMs, shutdownMs };
}

function planAgent(
  entry: Entry,
  shared: Env,
  { workingDir, replicas, inspection, declared = [] }: StartOptions,
  isLocal: boolean,
): AgentPlan {
  const env: Env = { ...shared, ...entry.env };
  if (entry.name) {
    env.MCP_MESH_AGENT_NAME ||= entry.name;
  }
  const launch =
    "path" in entry
      ? planLaunch(entry.path, env, isLocal)
      : planAdapter("bridge" in entry ? "__bridge" : "__openapi", entry.name, entry.file);
  for (const [name, value] of Object.entries(launch.env ?? {})) {
    env[name] ||= value;
  }
  if (launch.foreign) {
    // MCP Mesh's runtimes take just one registry.
    env.MCP_MESH_REGISTRY_URL = readCommonConfig(env).registryUrl;
    Object.assign(env, launch.hosts);
  } else if (isLocal) {
    env.MCP_MESH_HTTP_HOST ??= localHost(env);
  }
  if (env.MCP_MESH_AGENT_ID) {
    throw new MeshError(
      "MCP_MESH_AGENT_ID is set, but each process that `meshctl start` runs needs an id of its own.",
      {
        code: "INVALID_CONFIG",
        hint: "Unset it. To choose the name, which begins the id, use --agent-name.",
      },
    );
  }
  const spec = specVariables(entry);
  Object.assign(env, spec);
  const cwd = workingDir || entry.cwd;
  return {
    ...launch,
    name: env.MCP_MESH_AGENT_NAME || launch.name,
    cwd: cwd ? checkFolder(cwd) : launch.cwd,
    namesPort: env.MCP_MESH_HTTP_PORT ? env.MCP_MESH_HTTP_PORT !== "0" : launch.namesPort,
    env,
    declared: [...declared, ...Object.keys(entry.env ?? {}), ...Object.keys(spec)],
    stack: entry.stack,
    optional: entry.optional,
    replicas: entry.replicas ?? replicas,
    inspection: launch.preloaded ? inspection : undefined,
  };
}

/** What tells a bridge of its server, or a REST adapter of its API. */
export function specVariables(entry: Entry): Env {
  if ("bridge" in entry) {
    return { [BRIDGE_VARIABLE]: JSON.stringify(entry.bridge) };
  }
  return "api" in entry ? { [OPENAPI_VARIABLE]: JSON.stringify(entry.api) } : {};
}

function checkFolder(path: string): string {
  if (isFolder(path)) {
    return resolve(path);
  }
  throw new MeshError(`The working folder ${path} does not exist.`, { code: "NOT_FOUND" });
}

/** Users list one server in the files of several clients. */
function isSameServer(one: AgentPlan, other: AgentPlan): boolean {
  const areClients = one.optional === true && other.optional === true && one.file !== other.file;
  return areClients && one.cwd === other.cwd && isDeepStrictEqual(one.env, other.env);
}

function checkName(agent: AgentPlan, earlier: AgentPlan[]): AgentPlan {
  const { name, file } = agent;
  const problem = [REGISTRY_NAME, DASHBOARD_NAME].includes(name) ? "is kept for meshctl's own use" : labelProblem(name);
  if (problem) {
    throw new MeshError(`The agent name "${name}" ${problem}.`, { code: "INVALID_CONFIG" });
  }
  const twin = earlier.find((other) => other.name === name);
  if (!twin) {
    return agent;
  }
  const both = twin.file === file ? `Two agents of ${file}` : `${twin.file} and ${file}`;
  throw new MeshError(`${both} are both named "${name}".`, {
    code: "INVALID_CONFIG",
    hint: "Rename one; a stack file can give each a name. For several copies of one agent, use --replicas.",
  });
}
