import { join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import { isFolder } from "../../system/files.js";
import { shellWord } from "../../system/terminal.js";
import { invalid } from "../options.js";
import { deploymentFiles } from "./agent-files.js";
import { filesIn } from "./assets.js";
import { Changes } from "./changes.js";
import { CHARTS, chartFiles } from "./charts.js";
import { BACKENDS_FILE, type ComposeOptions, planBackends, planCompose } from "./compose.js";
import { checkRuntime, RUNTIME_FOLDER, supplyRuntime } from "./runtime-copy.js";
import { type FoundAgent, scanAgents } from "./scan.js";

/** By the names of the flags. */
export interface DeploymentRequest extends ComposeOptions {
  output: string;
  kind?: string;
  compose?: boolean;
  helm?: boolean;
  force?: boolean;
}

export interface Deployment {
  agents: FoundAgent[];
  changes: Changes;
  /** The build contexts that need a copy of meshctl. */
  contexts: string[];
  /** Shell commands that deploy it. */
  nextSteps: string[];
}

/** Reads the folder and decides what to write. It changes nothing. */
export function planDeployment(request: DeploymentRequest): Deployment {
  const { output: folder, compose, helm, observability, force = false } = request;
  checkRequest(request);
  const changes = new Changes(folder, force);
  const nextSteps = folder === "." ? [] : [`cd ${shellWord(folder)}`];
  if (!compose && !helm) {
    planBackends(changes, request);
    nextSteps.push(
      `docker compose --file ${BACKENDS_FILE} up --detach`,
      "meshctl start FILE --dte --env TELEMETRY_ENDPOINT=http://localhost:4318",
    );
    return { agents: [], changes, contexts: [], nextSteps };
  }

  const agents = scanAgents(folder);
  if (compose && agents.length === 0) {
    throw new MeshError(`There are no agents in ${folder === "." ? "this folder" : folder}.`, {
      code: "NOT_FOUND",
      hint: "Create one with `meshctl scaffold basic --name hello`, or name their folder with --output.",
    });
  }
  for (const agent of agents)
    for (const [name, text] of deploymentFiles(agent)) changes.create(pathOf(agent, name), text);
  for (const [path, text] of filesIn("registry")) changes.replace(path, text);
  if (compose) {
    const observed = planCompose(changes, agents, request);
    nextSteps.push("docker compose up --detach --wait", "meshctl list");
    if (observed) nextSteps.push("# Grafana is at http://localhost:3000. The password of its user admin is in .env.");
  }
  if (helm) {
    for (const [path, text] of chartFiles()) changes.replace(path, text);
    nextSteps.push(...helmSteps(agents[0], observability));
  }
  const native = agents.filter(({ language }) => language === "typescript").map(({ context }) => context);
  const contexts = [...new Set([".", ...native])].map((context) => join(folder, context));
  checkRuntime(contexts);
  return { agents, changes, contexts, nextSteps };
}

/** Returns a report of what it did, and of what to do next. */
export function writeDeployment({ agents, changes, contexts, nextSteps }: Deployment): string {
  const written = changes.write();
  supplyRuntime(contexts);
  return [
    ...(agents.length > 0 ? [`Found ${agents.map(({ name }) => name).join(", ")}`] : []),
    ...written,
    ...(contexts.length > 0 ? [`Copied this meshctl to ${RUNTIME_FOLDER}/, for the images`] : []),
    ...changes.kept.map((place) => `Kept your version of ${place}, which --force would replace`),
    "\nNext:\n",
    ...nextSteps.map((step) => `  ${step}`),
  ].join("\n");
}

function checkRequest({
  output,
  kind,
  compose,
  helm,
  observability,
  "project-name": project,
}: DeploymentRequest): void {
  if (kind)
    throw invalid(`"${kind}" makes a new agent, and these flags deploy those that exist.`, "Run the two apart.");
  if (project !== undefined && !compose && (helm || !observability))
    throw invalid("--project-name names a Compose project.", "Add --compose.");
  if (!isFolder(output)) throw invalid(`There is no folder ${output}.`, "--output names the folder of your agents.");
}

function pathOf({ context, prefix, dockerfile }: FoundAgent, name: string): string {
  // Docker looks for FILE.dockerignore beside a Dockerfile before it takes the folder's.
  return join(context, prefix && name === ".dockerignore" ? dockerfile + name : prefix + name);
}

function helmSteps(agent: FoundAgent | undefined, observability = false): string[] {
  const build = (name: string, dockerfile: string, context: string): string =>
    `docker build --push --tag "$IMAGES/${name}:1" --file ${shellWord(dockerfile)} ${shellWord(context)}`;
  const image = (key: string, name: string): string => `--set-string "${key}.repository=$IMAGES/${name},${key}.tag=1"`;
  const backends = observability ? " --set redis.enabled=true,tempo.enabled=true,grafana.enabled=true" : "";
  const core = [
    "# Set IMAGES to a registry of your own that the cluster can pull from.",
    build("registry", "registry.Dockerfile", "."),
    `helm install mcp-core ${CHARTS.core} ${image("registry.image", "registry")}${backends}`,
  ];
  if (!agent) return core;
  const values = shellWord(pathOf(agent, "helm-values.yaml"));
  return [
    ...core,
    build(agent.name, pathOf(agent, "Dockerfile"), agent.context),
    `helm install ${agent.name} ${CHARTS.agent} --values ${values} ${image("image", agent.name)}`,
  ];
}
