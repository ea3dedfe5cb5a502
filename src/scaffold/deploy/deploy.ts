import { realpathSync } from "node:fs";
import { join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { isFolder } from "../../system/files.js";
import { shellWord } from "../../system/terminal.js";
import { invalid } from "../options.js";
import { filesIn } from "./assets.js";
import { Changes } from "./changes.js";
import { chartFiles } from "./charts.js";
import { BACKENDS_FILE, type ComposeOptions, hadTls, planBackends, planCompose } from "./compose.js";
import { planHelmValues } from "./helm-values.js";
import { projectBoundary } from "./image/contents.js";
import { type BuiltService, type Project, planImage } from "./image/image-files.js";
import { composeSteps, helmSteps } from "./next-steps.js";
import { pathFrom, shown } from "./paths.js";
import { checkRuntime, RUNTIME_FOLDER, supplyRuntime } from "./runtime-copy.js";
import { scanFolder } from "./scan.js";
import type { Service } from "./service.js";
import { applyStacks } from "./stack/stacks.js";
import { planSystemd, type SystemdOptions } from "./systemd/plan.js";

/** By the names of the flags. */
export interface DeploymentRequest extends ComposeOptions, SystemdOptions {
  output: string;
  kind?: string;
  compose?: boolean;
  helm?: boolean;
  systemd?: boolean;
  force?: boolean;
}

export interface Deployment {
  /** The names of the agents and servers, or of the stack that a unit runs. */
  names: string[];
  changes: Changes;
  /** The folders that need a copy of meshctl. */
  runtimeParents: string[];
  /** What could not be carried over. */
  warnings: string[];
  /** Shell commands that deploy it. */
  nextSteps: string[];
}

/** Reads the folder and decides what to write. It changes nothing. */
export async function planDeployment(request: DeploymentRequest, env: Env): Promise<Deployment> {
  const { output: folder, compose, helm, observability, force = false } = request;
  checkRequest(request);
  const changes = new Changes(folder, force);
  const nextSteps = folder === "." ? [] : [`cd ${shellWord(folder)}`];
  if (request.systemd) {
    const unit = await planSystemd(changes, request, env);
    nextSteps.push(...unit.nextSteps);
    return { names: [unit.stack], changes, runtimeParents: [], warnings: asWarnings(unit.warnings), nextSteps };
  }
  if (!compose && !helm) {
    planBackends(changes, request);
    nextSteps.push(
      `docker compose --file ${BACKENDS_FILE} up --detach`,
      "# FILE is your agent's file or folder.",
      "meshctl start FILE --dte --env TELEMETRY_ENDPOINT=http://localhost:4318",
    );
    return { names: [], changes, runtimeParents: [], warnings: [], nextSteps };
  }

  const top = realpathSync(folder);
  const project: Project = { top, boundary: projectBoundary(top), privateFiles: [], changes, warnings: [] };
  // Only --no-tls turns it off again, so that no mesh loses it by a flag that was left out.
  const tls = request.tls ?? hadTls(changes);
  const services = await planServices(project, tls);
  if (compose && services.length === 0) {
    throw new MeshError(`There are no agents in ${folder === "." ? "this folder" : folder}.`, {
      code: "NOT_FOUND",
      hint: "Create one with `meshctl scaffold basic --name hello`, or name their folder with --output.",
    });
  }
  for (const [path, text] of filesIn("registry")) {
    changes.replace(path, text);
  }
  if (compose) {
    nextSteps.push(...composeSteps(planCompose(project, services, { ...request, tls })));
  }
  if (helm) {
    for (const [path, text] of chartFiles()) {
      changes.replace(path, text);
    }
    nextSteps.push(...helmSteps(services, top, { observability, tls }));
  }
  const parents = new Set([top, ...services.flatMap(({ runtimeParent }) => runtimeParent ?? [])]);
  const runtimeParents = [...parents].map((parent) => join(folder, pathFrom(top, parent)));
  checkRuntime(runtimeParents);
  const warnings = asWarnings(project.warnings);
  return { names: services.map(({ name }) => name), changes, runtimeParents, warnings, nextSteps };
}

/** Returns a report of what it did, and of what to do next. */
export function writeDeployment({ names, changes, runtimeParents, warnings, nextSteps }: Deployment): string {
  const written = changes.write();
  supplyRuntime(runtimeParents);
  return [
    ...(names.length > 0 ? [`Found ${names.join(", ")}`] : []),
    ...written,
    ...(runtimeParents.length > 0 ? [`Copied this meshctl to ${RUNTIME_FOLDER}/, for the images`] : []),
    ...changes.kept.map((place) => `Kept your version of ${place}, which --force would replace`),
    ...warnings,
    "\nNext:\n",
    ...nextSteps.map((step) => `  ${step}`),
  ].join("\n");
}

function asWarnings(texts: string[]): string[] {
  return [...new Set(texts)].map((text) => `Warning: ${text}`);
}

/** Finds the agents and servers, and adds each one's Dockerfile and Helm values. */
async function planServices(project: Project, tls: boolean): Promise<BuiltService[]> {
  const scan = await scanFolder(project.top, project.warnings);
  const services = (await applyStacks(scan, project, tls)).sort((a, b) => a.name.localeCompare(b.name, "en"));
  checkNames(services);
  if (tls) {
    checkCanJoin(services);
  }
  return services.map((service) => {
    planHelmValues(service, project);
    return { ...service, ...planImage(service, project) };
  });
}

/** The services are sorted by name. */
function checkNames(services: Service[]): void {
  for (const [index, { name, file }] of services.entries()) {
    const twin = services[index + 1];
    if (twin?.name === name) {
      throw invalid(
        `${shown(file)} and ${shown(twin.file)} are both called ${name}.`,
        "Rename one, or move it out of this folder.",
      );
    }
  }
}

function checkCanJoin(services: Service[]): void {
  const names = services.filter(({ language }) => language !== "typescript").map(({ name }) => name);
  if (names.length > 0) {
    throw invalid(
      `--tls gives agents an invite, which Python and Java agents cannot use: ${names.join(", ")}.`,
      "Move those out of this folder, or use --no-tls. `meshctl man deployment` shows TLS with your own certificates.",
    );
  }
}

function checkRequest(request: DeploymentRequest): void {
  const { output, kind, compose, helm, systemd, observability, tls, "project-name": project } = request;
  if (kind) {
    throw invalid(`"${kind}" makes a new agent, and these flags deploy those that exist.`, "Run the two apart.");
  }
  if (project !== undefined && !compose && !systemd && (helm || !observability)) {
    throw invalid("--project-name names a Compose project or a unit.", "Add --compose or --systemd.");
  }
  if (tls !== undefined && !compose && !helm && !systemd) {
    throw invalid(
      "--tls is for a deployment.",
      "Add --compose, --helm or --systemd. On this machine, use `meshctl start --tls-auto`.",
    );
  }
  if (!systemd && (request.stack !== undefined || request.user !== undefined)) {
    throw invalid("--stack and --user describe a systemd unit.", "Add --systemd.");
  }
  if (!isFolder(output)) {
    throw invalid(`There is no folder ${output}.`, "--output names the folder of your agents.");
  }
}
