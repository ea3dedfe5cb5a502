import { basename } from "node:path";
import { isObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { toLabel } from "../protocol/names.js";
import { readTextFile } from "../system/text-file.js";
import { isOfKnownClient, projectFolderOf, viewAsClient } from "./clients/clients.js";
import { isSwitchedOff } from "./clients/common.js";
import { type Document, parseJson, parseToml, parseYaml } from "./document.js";
import { isTomlFile, isYamlFile } from "./extensions.js";
import { Field } from "./field.js";
import { distinctNames } from "./server-names.js";

const STACK_KEYS = ["env", "envFile", "agents", "mcpServers", "openapi"];

/** An MCP server or a REST API that a file lists and has not switched off. */
export interface ListedMember {
  key: string;
  /** Its name in the mesh. */
  name: string;
  /** Its entry in a stack file's form. It throws for a client's entry that has no such form. */
  read(notes: string[]): Field;
}

/** A stack file's parts as they are written. */
export interface StackDocument {
  root: Field;
  /** Where its paths start. */
  folder: string;
  /** False for an MCP client's configuration. */
  strict: boolean;
  agents: Field[];
  servers: ListedMember[];
  apis: ListedMember[];
  /** An env file that the file's client reads by itself. */
  clientEnvFile?: string | undefined;
  /** What was passed over in the file as a whole. */
  notes: string[];
}

export function readStackDocument(path: string): StackDocument {
  const document = parseFile(path);
  const root = new Field(document, document.value);
  if (["openapi", "swagger"].some((key) => ["string", "number"].includes(typeof root.get(key).value))) {
    root.fail("this describes an API, and is no stack file", `Start it with --openapi ${path}.`);
  }
  return isOurs(root, path) ? readOurs(root) : readClients(root);
}

function isOurs(root: Field, path: string): boolean {
  if (isYamlFile(path) || isTomlFile(path)) {
    return isYamlFile(path);
  }
  const agents = root.get("agents").given;
  // Some clients have settings under that key, where a stack file has a list.
  if (agents && isObject(agents.value) && isOfKnownClient(root)) {
    return false;
  }
  return agents !== undefined || root.get("openapi").given !== undefined;
}

export function failAsEmpty({ root, strict, notes }: StackDocument): never {
  const hint = strict
    ? "List agents under `agents`, servers that are not disabled under `mcpServers`, or APIs under `openapi`."
    : "It lists no MCP server that is enabled. `meshctl man client-files` shows the forms that are read.";
  const stopping = "To stop what still runs from this file, give `meshctl start` the flag --remove-orphans.";
  return root.fail("there is nothing to start", [...notes, hint, stopping].join("\n"));
}

function parseFile(path: string): Document {
  // Claude Code keeps much else in this file.
  const maxBytes = basename(path) === ".claude.json" ? LIMITS.fileBytes : LIMITS.stackFileBytes;
  const text = readTextFile(path, maxBytes);
  if (isTomlFile(path)) {
    return parseToml(text, path);
  }
  return isYamlFile(path) ? parseYaml(text, path) : parseJson(text, path);
}

function readOurs(root: Field): StackDocument {
  // As in Compose files, a key that starts with x- is free to hold anchors.
  const free = root.entries().flatMap(([key]) => (key.startsWith("x-") ? key : []));
  root.allowOnly([...STACK_KEYS, ...free]);
  const membersOf = (block: Field): ListedMember[] =>
    block
      .entries()
      .filter(([, field]) => !field.get("disabled").given?.flag())
      .map(([key, field]) => ({ key, name: toLabel(key), read: () => field }));
  return {
    root,
    folder: projectFolderOf(root.document.file),
    strict: true,
    agents: root.get("agents").items(),
    servers: membersOf(root.get("mcpServers")),
    apis: membersOf(root.get("openapi")),
    notes: [],
  };
}

function readClients(root: Field): StackDocument {
  const notes: string[] = [];
  const { folder, servers: listed, envFile, translate } = viewAsClient(root, notes);
  const enabled = listed.filter(([, field]) => !isSwitchedOff(field));
  const names = distinctNames(enabled.map(([key]) => key));
  const servers = enabled.map(([key, field], position): ListedMember => {
    const name = names[position] as string;
    if (name !== toLabel(key)) {
      notes.push(`${field.place}: the name ${toLabel(key)} is taken, so this server is called ${name}.`);
    }
    return { key, name, read: (entryNotes) => translate([key, field], entryNotes) };
  });
  return { root, folder, strict: false, agents: [], servers, apis: [], clientEnvFile: envFile, notes };
}
