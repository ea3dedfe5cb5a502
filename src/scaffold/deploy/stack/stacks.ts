import { realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { stringify } from "yaml";
import { isLoopback } from "../../../protocol/addresses.js";
import { MeshError } from "../../../protocol/errors.js";
import { isObject } from "../../../protocol/json.js";
import { labelProblem } from "../../../protocol/names.js";
import { parseJson, parseYaml } from "../../../stack/document.js";
import { isYamlFile } from "../../../stack/extensions.js";
import type { Field } from "../../../stack/field.js";
import { AGENT_KEYS } from "../../../stack/read.js";
import { splitReferences } from "../../../stack/references.js";
import { Scope } from "../../../stack/scope.js";
import { SERVER_KEYS } from "../../../stack/servers.js";
import { readStackDocument } from "../../../stack/stack-document.js";
import { findAgent } from "../../../supervisor/launchers.js";
import { skimTextFile } from "../../../system/text-file.js";
import { describeAgent } from "../describe-agent.js";
import type { Project } from "../image/image-files.js";
import { isInside, shown } from "../paths.js";
import { type Scan, sourceOf } from "../scan.js";
import { type Needs, NO_NEEDS, type Service } from "../service.js";
import { makePortableApi } from "./api-file.js";
import { type Environment, mergeEnvironments, readEnvironment, type StackContext } from "./environment.js";
import type { Portable } from "./portable.js";
import { makePortable } from "./server-file.js";
import { findServerNeeds } from "./server-needs.js";
import { literalOf } from "./values.js";

const SERVER_FILE_ENDING = ".server.yaml";

/** The scanned agents with the names, replicas and variables that stack files give them, and the stacks' servers. */
export async function applyStacks({ agents, dataFiles }: Scan, project: Project, tls: boolean): Promise<Service[]> {
  const listed: Service[] = [];
  for (const file of stackFilesAmong(dataFiles)) {
    project.privateFiles.push(file);
    await orWarn(project, `${shown(file)} is not deployed`, () => addStack(file, agents, listed, project, tls));
  }
  return [...listed, ...agents.filter((agent) => !listed.some(({ file }) => file === agent.file))];
}

/** The shortest path comes first, so that mesh.yaml wins over mesh.dev.yaml. */
export function stackFilesAmong(dataFiles: string[]): string[] {
  const stackFiles = dataFiles.filter((file) => !file.endsWith(SERVER_FILE_ENDING) && looksLikeStack(file));
  return stackFiles.sort((a, b) => a.length - b.length || a.localeCompare(b, "en"));
}

function looksLikeStack(file: string): boolean {
  const text = skimTextFile(file);
  // In a description, `openapi` is a version. In a stack file it has keys.
  if (!/\b(agents|mcpServers)["']?\s*:|\bopenapi["']?\s*:\s*[^\s\d"']/.test(text)) {
    return false;
  }
  try {
    const { value } = (isYamlFile(file) ? parseYaml : parseJson)(text, file);
    return isObject(value) && ("agents" in value || "mcpServers" in value || listsApis(value.openapi));
  } catch {
    // One with a mistake in it is read all the same, so that the mistake is reported.
    return /^agents:|\bmcpServers\b/m.test(text);
  }
}

function listsApis(block: unknown): boolean {
  return isObject(block) && Object.values(block).some((api) => isObject(api) && "spec" in api);
}

/** A file may only look like a stack file, and one entry that cannot be deployed need not stop the others. */
async function orWarn({ warnings }: Project, consequence: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof MeshError)) {
      throw error;
    }
    warnings.push(`${consequence}. ${error.message}`);
  }
}

async function addStack(
  file: string,
  found: Service[],
  listed: Service[],
  project: Project,
  tls: boolean,
): Promise<void> {
  const { root, folder, strict, agents, servers, apis } = readStackDocument(shown(file));
  const context: StackContext = { ...project, scope: new Scope(folder, {}, strict) };
  const shared = strict ? readEnvironment(root, context) : mergeEnvironments();
  const isNew = (name: string, field: Field): boolean => {
    const problem = labelProblem(name);
    if (problem) {
      field.fail(`the name "${name}" ${problem}`);
    }
    const taken = listed.some((other) => other.name === name);
    if (taken) {
      project.warnings.push(`${field.place}: this is passed over, as an earlier entry is called ${name} too.`);
    }
    return !taken;
  };

  for (const field of agents) {
    await orWarn(project, "An entry of a stack is passed over", async () => {
      const agent = await readAgent(field, found, shared, context);
      if (isNew(agent.name, field)) {
        listed.push(agent);
      }
    });
  }
  const members = [
    ...servers.map((server) => ({ ...server, noun: "server", describe: readServer })),
    ...apis.map((api) => ({ ...api, noun: "API", describe: readApi })),
  ];
  for (const { name, read, noun, describe } of members) {
    await orWarn(project, `The ${noun} ${name} is not deployed`, async () => {
      const field = read([]);
      if (!isNew(name, field)) {
        return;
      }
      const replicas = context.scope.replicas(field) ?? 1;
      const member = await describe(name, field, context, project);
      listed.push({ ...addMemberFile(name, member, shared, folder, project), replicas });
      if (field.get("allow").given && !tls) {
        project.warnings.push(
          `${name} has an allow list, so it refuses every call unless the mesh is on TLS. Add --tls.`,
        );
      }
    });
  }
}

async function readAgent(field: Field, found: Service[], shared: Environment, context: StackContext): Promise<Service> {
  const { scope, top, warnings } = context;
  const hasKeys = isObject(field.value);
  if (hasKeys) {
    field.allowOnly(AGENT_KEYS);
  }
  const path = scope.path(hasKeys ? (field.get("path").given ?? field.fail("an agent needs a path")) : field);
  const file = realpathSync(field.attempt(() => findAgent(path)).file);
  if (!isInside(top, file) || file.endsWith(".jar")) {
    field.fail(`only source code inside ${shown(top)} is given an image`);
  }
  let agent = found.find((each) => each.file === file);
  if (!agent) {
    const description = await describeAgent(sourceOf(file, top));
    warnings.push(...description.warnings);
    agent = description.service;
  }
  if (field.get("cwd").given) {
    warnings.push(`${field.get("cwd").place}: this is not carried over. In an image, an agent runs in its own folder.`);
  }

  const environment = mergeEnvironments(agent, shared, readEnvironment(field, context));
  const name = field.get("name").given ? scope.text(field.get("name")) : agent.name;
  const valuesFile = name === agent.name ? agent.valuesFile : `${name}.helm-values.yaml`;
  return {
    ...agent,
    ...environment,
    name,
    valuesFile,
    namedBy: field.get("name").given ? "stack" : agent.namedBy,
    replicas: scope.replicas(field) ?? 1,
  };
}

/** A server or an API, as its container gets it. */
interface Member extends Portable {
  block: "mcpServers" | "openapi";
  needs: Needs;
}

async function readServer(name: string, field: Field, context: StackContext, project: Project): Promise<Member> {
  const { scope, warnings } = context;
  const { folder } = scope;
  if (scope.strict) {
    field.allowOnly(SERVER_KEYS);
  }
  const { entry, references, words, url } = makePortable(name, field, project.boundary, context);
  // A client's file may list the gateway. And meshctl is in no package registry, so npx must not look for it.
  if (words.some((word) => /(^|[/=])meshctl(@.*)?$/.test(literalOf(word) ?? ""))) {
    field.fail("it runs meshctl itself");
  }
  if (url) {
    warnOfLoopback(field.get("url"), warnings);
  }
  const cwd = !url && field.get("cwd").given ? scope.path(field.get("cwd")) : folder;
  const needs = url ? NO_NEEDS : await findServerNeeds({ name, words, folder, cwd }, project.boundary, warnings);
  return { block: "mcpServers", entry, references, needs };
}

async function readApi(name: string, field: Field, context: StackContext, project: Project): Promise<Member> {
  const { entry, references, paths, addresses } = makePortableApi(name, field, project.boundary, context);
  for (const address of addresses) {
    warnOfLoopback(address, context.warnings);
  }
  return { block: "openapi", entry, references, needs: { ...NO_NEEDS, paths } };
}

function warnOfLoopback(field: Field, warnings: string[]): void {
  const [start] = splitReferences(field);
  if (typeof start === "string" && URL.canParse(start) && isLoopback(new URL(start).hostname)) {
    warnings.push(`${field.place}: in a container this address is the container's own. Give one that it can reach.`);
  }
}

/** Writes the stack file that has this member alone, and describes the service that runs it. */
function addMemberFile(
  name: string,
  { block, entry, references, needs }: Member,
  shared: Environment,
  folder: string,
  project: Project,
): Omit<Service, "replicas"> {
  const file = join(folder, name + SERVER_FILE_ENDING);
  const heading =
    "# `meshctl scaffold` wrote this from a stack file. The server's container runs it with `meshctl run`.";
  project.changes.replace(relative(project.top, file), `${heading}\n${stringify({ [block]: { [name]: entry } })}`);

  // The stack's variables are for the bridge, and for the references in its file.
  const isUsed = (variable: string): boolean =>
    variable.startsWith("MCP_MESH_") || references.some((reference) => reference.variable === variable);
  const env = Object.fromEntries(Object.entries(shared.env).filter(([variable]) => isUsed(variable)));
  const environment = mergeEnvironments({ secrets: references }, { env });
  return {
    ...{ name, file, folder, needs, ...environment },
    namedBy: "stack",
    kind: "server",
    language: "typescript",
    prefix: `${name}.`,
    valuesFile: `${name}.helm-values.yaml`,
    port: 0,
    web: false,
  };
}
