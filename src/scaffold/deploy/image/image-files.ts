import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { tryParseJson } from "../../../protocol/json.js";
import { findProjectEnv } from "../../../supervisor/project-env-file.js";
import { type Deployable, deploymentFiles, type ImageDetails } from "../agent-files.js";
import type { Changes } from "../changes.js";
import { digestOf } from "../ledger.js";
import { isInside, pathFrom, shown } from "../paths.js";
import { RUNTIME_FOLDER } from "../runtime-copy.js";
import { NO_NEEDS, type Service } from "../service.js";
import { type Contents, planContents } from "./contents.js";
import { inheritedPatterns, isIgnored, patternFor, patternsIn } from "./dockerignore.js";
import { buildInstructions } from "./instructions.js";
import { withoutEscaping } from "./redis-password.js";

/** The folder that is being deployed. Its paths are real ones. */
export interface Project {
  top: string;
  /** No image takes anything from above this folder. */
  boundary: string;
  /** Files that may hold secrets, whatever they are called. */
  privateFiles: string[];
  changes: Changes;
  warnings: string[];
}

/** How to build a service's image. */
export interface Build {
  context: string;
  dockerfile: string;
  /** The folder that needs a copy of meshctl for it. */
  runtimeParent: string | undefined;
}

export type BuiltService = Service & Build;

/** A Dockerfile that is not built from its own folder says so, and keeps saying it after the user has edited it. */
const CONTEXT_COMMENT = /^# Build context, from this folder: (".*")$/m;

/** The .dockerignore of each language in meshctl 0.1.0, which kept no record of having written it. */
const RELEASED_IGNORE_DIGESTS = [
  "9dda0d5ba873a7d30ed7e9d05fd8b728aa94bcf72e7f7c3b1baca8fc3166c0ce",
  "898a2bee23a6b9e7d03be177c8a6322aaf6cb92eabb434c027245d307ec2dd78",
  "2e132d12df2125aa772b4fabdbb504ddd7fdaa42090cab1c753cd6506440719b",
];

/** Adds a service's Dockerfile and its dockerignore, or updates those that the user has not edited. */
export function planImage(service: Service, project: Project): Build {
  const { top, boundary, changes, warnings } = project;
  const { name, folder, needs } = service;
  const contents = needs && planContents(service, needs, boundary, warnings);
  const dockerfile = join(folder, `${service.prefix}Dockerfile`);
  const path = relative(top, dockerfile);

  const starter = render(service, "Dockerfile");
  const text = contents && !suitsStarter(service, contents) ? tailoredDockerfile(service, contents, top) : starter;
  const outcome = changes.update(path, text, (current) => comparable(current) === comparable(starter));
  const planned = contents?.context ?? folder;
  const context = outcome === "generated" ? planned : declaredContext(changes.read(path) ?? "", folder);
  if (context !== planned || (outcome === "outdated" && text !== starter)) {
    warnings.push(
      `You have edited ${shown(dockerfile)}, so it was not brought up to date with what ${name} needs. To get a new one, move it away and scaffold again.`,
    );
  }

  const envFile = (service.kind === "agent" && needs && findProjectEnv(service.file).path) || join(folder, ".env");
  // Compose reads the one at the top.
  if (envFile !== join(top, ".env") && existsSync(envFile)) {
    warnings.push(
      `${shown(envFile)} stays out of the image of ${name}. Give its container the variables that it needs.`,
    );
  }

  const runtimeParent = needs && runtimeParentFor(context, top);
  const build = { context, dockerfile, runtimeParent };
  planDockerignore(service, build, contents?.required ?? [], project);
  return build;
}

function render(service: Service, file: string, details: Partial<Deployable> = {}): string {
  const { name, language, port, folder, prefix } = service;
  const entry = relative(folder, service.file);
  const agent = { name, language, port, secrets: [], entry, dockerfile: `${prefix}Dockerfile`, ...details };
  return deploymentFiles(agent).get(file) ?? "";
}

/** The Dockerfile that a new agent comes with copies its folder, and runs `npm install` there. */
function suitsStarter({ kind, folder }: Service, { context, installs }: Contents): boolean {
  return kind === "agent" && context === folder && installs.every((each) => each.simple && each.folder === folder);
}

function tailoredDockerfile(service: Service, contents: Contents, top: string): string {
  const { context } = contents;
  const runtime = join(runtimeParentFor(context, top), RUNTIME_FOLDER);
  const image: ImageDetails = {
    context: pathFrom(service.folder, context),
    instructions: buildInstructions(contents, runtime, (service.needs ?? NO_NEEDS).npxPackages),
  };
  return render(service, "Dockerfile", { image, entry: relative(context, service.file) });
}

/** Nothing is written above the folder that is being deployed. */
function runtimeParentFor(context: string, top: string): string {
  return isInside(top, context) ? context : top;
}

/** Leaves out what may differ between two Dockerfiles that new agents came with. */
function comparable(dockerfile: string): string {
  return withoutEscaping(dockerfile).replace(/(MCP_MESH_HTTP_PORT=|EXPOSE )\d+/g, "$1");
}

function declaredContext(dockerfile: string, folder: string): string {
  const path = tryParseJson(CONTEXT_COMMENT.exec(dockerfile)?.[1] ?? "");
  return typeof path === "string" ? resolve(folder, path) : folder;
}

function planDockerignore(service: Service, build: Build, required: string[], project: Project): void {
  const { top, privateFiles, changes, warnings } = project;
  const { context, runtimeParent = context } = build;
  // Docker looks for this beside a Dockerfile before it takes the context's.
  const beside = `${build.dockerfile}.dockerignore`;
  const isBeside = service.prefix !== "" || context !== service.folder || existsSync(beside);
  const file = isBeside ? beside : join(context, ".dockerignore");

  const starter = render(service, ".dockerignore");
  const folders = context === service.folder ? [] : [context, service.folder];
  const inherited = folders.flatMap((folder) => inheritedPatterns(context, folder, patternsIn(starter)));
  const secrets = privateFiles
    .filter((path) => isInside(context, path))
    .filter((path) => !isIgnored(patternsIn(starter), relative(context, path)));
  const runtime = join(runtimeParent, RUNTIME_FOLDER);
  const more = [
    ...secrets.map((path) => patternFor(context, path)),
    ...(runtimeParent !== context || inherited.length > 0 ? [`!${patternFor(context, runtime)}`] : []),
  ];
  const text = render(service, ".dockerignore", { inherited, alsoIgnored: more });
  const isStarter = (current: string): boolean =>
    current === starter || RELEASED_IGNORE_DIGESTS.includes(digestOf(current));
  const path = relative(top, file);
  const outcome = changes.update(path, text, isStarter);

  const patterns = patternsIn(outcome === "generated" ? text : (changes.read(path) ?? ""));
  const isLeftOut = (each: string): boolean => isIgnored(patterns, relative(context, each));
  for (const missing of required.filter((each) => isInside(context, each) && isLeftOut(each))) {
    warnings.push(`${service.name} uses ${shown(missing)}, which ${shown(file)} keeps out of its image.`);
  }
  for (const exposed of secrets.filter((each) => !isLeftOut(each))) {
    warnings.push(`${shown(exposed)} may hold secrets. Add it to ${shown(file)}, which you have edited.`);
  }
}
