import { existsSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import type { Env } from "../system/env.js";
import { foreignHosts, localHost } from "./hosts.js";
import { java } from "./languages/java.js";
import { type Invocation, type Language, projectFolder } from "./languages/language.js";
import { python } from "./languages/python.js";
import { typescript } from "./languages/typescript.js";
import { selfCommand } from "./self.js";

export interface AgentSource {
  /** For `logs`, `stop` and `restart`. */
  name: string;
  file: string;
  /** The folder that watch mode looks at. Empty if there is nothing to watch. */
  root: string;
  /** The agent may ask for a particular port, which a restart should then keep. */
  namesPort: boolean;
}

/** How to run one agent. */
export interface Launch extends AgentSource, Invocation {
  cwd: string;
  /** It runs on one of MCP Mesh's runtimes, which take their id and certificate in their own way. */
  foreign: boolean;
  /** It is a file that our preload runs, which lists its imports and can open a debugger's port. */
  preloaded: boolean;
  /** The variables that tell such a runtime where to listen and what to advertise. They replace those given. */
  hosts?: Env;
}

const LANGUAGES = [python, typescript, java];
const ENTRIES = LANGUAGES.flatMap((language) => language.entries);

/** Finds the agent in a file or folder. It runs nothing, and needs nothing installed. */
export function findAgent(path: string): AgentSource & { language: Language } {
  const given = resolve(path);
  const stat = statSync(given, { throwIfNoEntry: false });
  if (!stat) {
    throw new MeshError(`There is no file or folder ${path}.`, { code: "NOT_FOUND" });
  }
  const file = stat.isDirectory() ? findEntry(given, path) : given;
  const language = LANGUAGES.find(({ extensions }) => extensions.some((extension) => file.endsWith(extension)));
  if (!language) {
    throw new MeshError(`meshctl cannot start ${path}.`, {
      code: "UNSUPPORTED",
      hint: `An agent is a ${LANGUAGES.flatMap(({ extensions }) => extensions).join(", ")} file, or a folder that holds one. A stack or a client's configuration is a .yaml, .json or .toml file.`,
    });
  }

  const { names, namesPort, root = projectFolder(dirname(file)) } = language.outline(file);
  const stem = basename(file, extname(file));
  const fallback = toLabel(["main", "index", "pom"].includes(stem) ? basename(root) : stem);
  return { name: names.find((name) => name && !labelProblem(name)) ?? fallback, file, root, namesPort, language };
}

/** `isLocal` says that the mesh's registry is on loopback. */
export function planLaunch(path: string, env: Env, isLocal = false): Launch {
  const { language, ...source } = findAgent(path);
  const name = env.MCP_MESH_AGENT_NAME || source.name;
  return {
    ...source,
    cwd: dirname(source.file),
    foreign: language !== typescript,
    preloaded: language === typescript,
    hosts: hostVariables(language, env, isLocal),
    ...language.invoke(source.file, env, { name }),
  };
}

function hostVariables({ bindVariable }: Language, env: Env, isLocal: boolean): Env | undefined {
  if (!bindVariable) {
    return undefined;
  }
  const given = env[bindVariable] || env.HOST;
  const wanted = env.MCP_MESH_HTTP_HOST || (isLocal ? localHost(env, given) : undefined);
  const { bind, advertised } = foreignHosts(given, wanted);
  if (!bind && bindVariable !== "HOST") {
    // A scaffolded Java project stays on loopback unless HOST is set. SERVER_ADDRESS would overrule any project's own choice.
    return { HOST: "0.0.0.0", MCP_MESH_HTTP_HOST: advertised };
  }
  return { [bindVariable]: bind, MCP_MESH_HTTP_HOST: advertised };
}

/** A bridge stands for an existing MCP server, and a REST adapter for an API. Each learns of it through its environment. */
export function planAdapter(role: "__bridge" | "__openapi", name: string, file: string): Launch {
  return {
    name,
    file,
    root: "",
    cwd: process.cwd(),
    namesPort: false,
    foreign: false,
    preloaded: false,
    ...selfCommand(role),
  };
}

export function findEntryIn(folder: string): string | undefined {
  return ENTRIES.map((each) => join(folder, each)).find(existsSync);
}

function findEntry(folder: string, shown: string): string {
  const entry = findEntryIn(folder);
  if (entry) {
    return entry;
  }
  throw new MeshError(`The folder ${shown} holds no agent.`, {
    code: "NOT_FOUND",
    hint: `Name the agent's file, or give the folder one of ${ENTRIES.join(", ")}.`,
  });
}
