import { MeshError } from "../protocol/errors.js";
import { isObject } from "../protocol/json.js";
import { toLabel } from "../protocol/names.js";
import { didYouMean } from "../protocol/suggest.js";
import { type LeftOut, leftOutError, leftOutFor } from "../supervisor/left-out.js";
import type { Entry, ServerEntry } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { readEnvFile } from "../system/env-file.js";
import { readApi } from "./apis.js";
import type { Field } from "./field.js";
import { inputVariable } from "./references.js";
import { Scope } from "./scope.js";
import { readServer } from "./servers.js";
import { failAsEmpty, type ListedMember, readStackDocument, type StackDocument } from "./stack-document.js";

export interface Stack {
  /** For the registry and every agent, but not for the existing servers. */
  env: Env;
  entries: Entry[];
  /** The servers of a client's file that cannot be read. In a stack file, any such mistake is thrown. */
  leftOut: LeftOut[];
  /** The files that its variables, and those of its entries, were read from. */
  envFiles: string[];
  /** What was passed over, for the user to know. */
  notes: string[];
}

export const AGENT_KEYS = ["path", "name", "replicas", "env", "envFile", "cwd"];

/** Reads a stack file or an MCP client's configuration. `given` holds the command line's variables, which win. */
export function readStack(path: string, inherited: Env, given: Env = {}, { mayBeEmpty = false } = {}): Stack {
  const document = readStackDocument(path);
  const stack = readParts(document, inherited, given);
  return mayBeEmpty || stack.entries.length > 0 || stack.leftOut.length > 0 ? stack : failAsEmpty(document);
}

/** Reads one server of such a file, by its key or its name in the mesh. Mistakes in the other entries do not matter. */
export function readNamedServer(path: string, wanted: string, inherited: Env, given: Env = {}): ServerEntry {
  const document = readStackDocument(path);
  const { servers } = document;
  const server =
    servers.find(({ name }) => name === wanted) ??
    servers.find(({ key }) => key === wanted) ??
    servers.find(({ name }) => name === toLabel(wanted));
  if (!server) {
    const names = servers.map(({ name }) => name);
    const hint = didYouMean(wanted, names) ?? `Its servers are: ${names.join(", ") || "none"}.`;
    throw new MeshError(`${path} has no server "${wanted}" that is enabled.`, { code: "NOT_FOUND", hint });
  }
  const { entries, leftOut } = readParts({ ...document, agents: [], apis: [], servers: [server] }, inherited, given);
  if (leftOut.length > 0) {
    throw leftOutError(leftOut);
  }
  return entries[0] as ServerEntry;
}

function readParts(document: StackDocument, inherited: Env, given: Env): Stack {
  const { root, folder, strict, agents, servers, apis, clientEnvFile } = document;
  // The user has set these on purpose, so they answer inputs even if they have a name such as USER.
  const answers = Object.fromEntries(Object.entries(given).map(([name, value]) => [inputVariable(name), value]));
  const outside = { ...(clientEnvFile && readEnvFile(clientEnvFile)), ...answers, ...inherited };
  const env = strict ? new Scope(folder, { ...outside, ...given }, strict).env(root) : {};
  const notes = [...document.notes];
  const scope = new Scope(folder, { ...outside, ...env, ...given }, strict, { notes });

  const stack: Stack = { env, entries: [], leftOut: [], envFiles: clientEnvFile ? [clientEnvFile] : [], notes };
  stack.entries.push(...agents.map((field) => readAgent(field, scope, given)));
  for (const owner of strict ? [root, ...agents] : []) {
    stack.envFiles.push(...envFilesOf(owner, scope));
  }
  for (const server of servers) {
    addServer(stack, server, scope);
  }
  stack.entries.push(...apis.map(({ name, read }) => readApi(name, read(notes), scope)));
  return stack;
}

/** In a client's file, a server with a mistake is left out, and the others go on. */
function addServer(stack: Stack, { name, read }: ListedMember, shared: Scope): void {
  const { folder, variables, strict } = shared;
  const problems: MeshError[] = [];
  const scope = strict ? shared : new Scope(folder, variables, strict, { notes: stack.notes, unset: problems });
  try {
    const field = read(stack.notes);
    const entry = readServer(name, field, scope);
    stack.envFiles.push(...envFilesOf(field, shared));
    if (problems.length === 0) {
      stack.entries.push(strict ? entry : { ...entry, optional: true });
    }
  } catch (error) {
    if (strict || !(error instanceof MeshError)) {
      throw error;
    }
    // After an unset variable, a further mistake may only be its echo.
    if (problems.length === 0) {
      problems.push(error);
    }
  }
  stack.leftOut.push(...problems.map((problem) => leftOutFor(name, problem)));
}

function envFilesOf(owner: Field, scope: Scope): string[] {
  const fields = owner.get("envFile").oneOrMore();
  return fields.map((field) => scope.path(field));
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
