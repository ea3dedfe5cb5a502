import { basename, dirname, resolve } from "node:path";
import { isObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { Entry } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { readTextFile } from "../system/text-file.js";
import { parseJson, parseYaml } from "./document.js";
import { isYamlFile } from "./extensions.js";
import { Field } from "./field.js";
import { Scope } from "./scope.js";
import { readServer } from "./servers.js";

export interface Stack {
  /** For the registry and every agent, but not for the existing servers. */
  env: Env;
  entries: Entry[];
  /** The files that its variables, and those of its entries, were read from. */
  envFiles: string[];
  /** What was passed over, for the user to know. */
  notes: string[];
}

const STACK_KEYS = ["env", "envFile", "agents", "mcpServers"];
export const AGENT_KEYS = ["path", "name", "replicas", "env", "envFile", "cwd"];
const EDITOR_FOLDERS = [".vscode", ".cursor"];

/** A stack file's parts as they are written. */
export interface StackDocument {
  root: Field;
  /** Where its paths start. */
  folder: string;
  /** False for an MCP client's configuration. */
  strict: boolean;
  agents: Field[];
  servers: [key: string, field: Field][];
}

export function readStackDocument(path: string): StackDocument {
  const document = (isYamlFile(path) ? parseYaml : parseJson)(readTextFile(path, LIMITS.stackFileBytes), path);
  const root = new Field(document, document.value);
  const strict = isYamlFile(path) || root.get("agents").given !== undefined;
  // As in Compose files, a key that starts with x- is free to hold anchors.
  const free = root.entries().flatMap(([key]) => (key.startsWith("x-") ? key : []));
  if (strict) {
    root.allowOnly([...STACK_KEYS, ...free]);
  }
  const parent = dirname(resolve(path));
  const folder = EDITOR_FOLDERS.includes(basename(parent)) ? dirname(parent) : parent;
  const blocks = [root.get("mcpServers"), root.get("servers"), root.get("mcp").get("servers")];
  const servers = blocks.flatMap((block) => block.entries());
  return { root, folder, strict, agents: root.get("agents").items(), servers };
}

/** Reads a stack file or an MCP client's configuration. `given` holds the command line's variables, which win. */
export function readStack(path: string, inherited: Env, given: Env = {}): Stack {
  const { root, folder, strict, agents, servers } = readStackDocument(path);
  const env = strict ? new Scope(folder, { ...inherited, ...given }, strict).env(root) : {};
  const scope = new Scope(folder, { ...inherited, ...env, ...given }, strict);

  const notes: string[] = [];
  const entries = [
    ...agents.map((field) => readAgent(field, scope, given)),
    ...servers.flatMap(([key, field]) => readServer(key, field, scope, notes) ?? []),
  ];
  if (entries.length === 0) {
    root.fail(
      "there is nothing to start",
      "List agents under `agents`, or servers that are not disabled under `mcpServers`.",
    );
  }
  const enabled = servers
    .map(([, field]) => field)
    .filter((field) => entries.some(({ place }) => place === field.place));
  const owners = [...(strict ? [root] : []), ...agents.filter((field) => isObject(field.value)), ...enabled];
  const envFiles = owners.flatMap((owner) => owner.get("envFile").oneOrMore()).map((field) => scope.path(field));
  return { env, entries, envFiles, notes };
}

function readAgent(field: Field, scope: Scope, given: Env): Entry {
  const { place } = field;
  if (!isObject(field.value)) {
    return { place, path: scope.path(field) };
  }
  field.allowOnly(AGENT_KEYS);
  const [name, cwd] = [field.get("name").given, field.get("cwd").given];
  const own = Object.entries(scope.env(field)).filter(([variable]) => !Object.hasOwn(given, variable));
  return {
    place,
    path: scope.path(field.get("path").given ?? field.fail("an agent needs a path")),
    name: name && scope.text(name),
    cwd: cwd && scope.path(cwd),
    replicas: scope.replicas(field),
    env: Object.fromEntries(own),
  };
}
