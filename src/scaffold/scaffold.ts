import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { saveFile } from "../system/files.js";
import { shellWord } from "../system/terminal.js";
import { DECLARATIONS_FILE, declarations } from "./declarations.js";
import { deploymentFiles } from "./deploy/agent-files.js";
import { describePrerequisite, exportSteps, instructionsFor } from "./instructions.js";
import { KINDS, type KindName, kindNamed } from "./kinds/index.js";
import { findLanguage, LANGUAGES } from "./languages/index.js";
import { RUNTIME_VERSION } from "./languages/language.js";
import { invalid, MAX_TEXT_LENGTH, type ScaffoldOptions } from "./options.js";
import { AgentTemplates, type Files } from "./templates.js";

export interface Scaffold {
  folder: string;
  /** By path below the folder. */
  files: Files;
  notes: string[];
  /** How to start, call and stop the new agent, and what must be running first. */
  instructions: string;
}

const FIRST_PORT = 8080;
const LAST_PORT = 65_535;

export async function renderScaffold(options: ScaffoldOptions): Promise<Scaffold> {
  const kind = kindNamed(options.kind);
  const language = findLanguage(options.lang);
  const { output = ".", tags = [], name = KINDS[kind].defaultName?.(options) } = options;
  if (name === undefined) {
    throw invalid("The agent needs a name.", `Try: meshctl scaffold ${kind} --name my-agent`);
  }
  checkName(name);
  checkOptions(kind, options);

  const templates = new AgentTemplates(language, kind, options["template-dir"]);
  const project = language.project(name, options.package);
  const port = options.port ?? choosePort(output, name);
  const details = await KINDS[kind].plan({ ...options, name, language, port, tags });
  const { call, prerequisite, secrets = [], notes = [], web = false } = details;
  const setUp = (folder: string): string[] => [
    ...(language.install ? [language.install(folder)] : []),
    ...(web && language.name === "typescript" ? [`npm install --prefix ${shellWord(folder)}`] : []),
    ...exportSteps(secrets),
  ];
  const start = (folder: string): string => `meshctl start ${shellWord(folder)} -d ${language.startFlags ?? ""}`.trim();

  const supplied: Files = deploymentFiles({ name, language: language.name, port, secrets, web });
  if (language.name === "typescript") {
    supplied.set(DECLARATIONS_FILE, declarations);
  }
  const files = templates.render(supplied, {
    ...{ kind, name, port, tags, call, secrets, notes },
    description: options.description ?? `The ${name} agent`,
    language: language.name,
    runtimeVersion: RUNTIME_VERSION,
    setUp: setUp("."),
    start: start("."),
    prerequisite: prerequisite && describePrerequisite(prerequisite, ".."),
    ...project,
    ...details.context,
  });
  const folder = join(output, name);
  const steps = [...setUp(folder), start(folder), call, "meshctl stop"];
  const others = LANGUAGES.filter((each) => each !== language && existsSync(join(folder, each.port.file)));
  const rivals = others.map(
    ({ title }) => `${folder} has a ${title} agent too, which \`meshctl start\` may take instead.`,
  );
  const first = prerequisite && describePrerequisite(prerequisite, output, existsSync);
  return { folder, files, notes: [...notes, ...rivals], instructions: instructionsFor(folder, steps, first) };
}

/** With `force` it replaces the files that it generates, and leaves the folder's others as they are. */
export function writeScaffold({ folder, files }: Pick<Scaffold, "folder" | "files">, force = false): void {
  const existed = existsSync(folder);
  if (existed && !force) {
    throw new MeshError(`${folder} exists already.`, {
      code: "EXISTS",
      hint: "Choose another --name or --output, or add --force to write over its files.",
    });
  }
  try {
    for (const [file, content] of files) {
      saveFile(join(folder, file), content);
    }
  } catch (error) {
    if (!existed && existsSync(folder)) {
      rmSync(folder, { recursive: true });
    }
    throw error;
  }
}

export function checkName(name: string): void {
  const problem = name === "registry" ? "is kept for the registry" : labelProblem(name);
  const better = toLabel(name) === name ? `${name}-agent` : toLabel(name);
  if (problem) {
    throw invalid(`The name "${name}" ${problem}.`, `Try --name ${better}.`);
  }
}

function checkOptions(kind: KindName, options: ScaffoldOptions): void {
  for (const option of Object.values(KINDS).flatMap(({ takes }) => takes)) {
    if (options[option] === undefined || KINDS[kind].takes.includes(option)) {
      continue;
    }
    const takers = Object.entries(KINDS).flatMap(([name, { takes }]) => (takes.includes(option) ? name : []));
    const spelled = ["tools", "provider-tags"].includes(option) ? option.replace("-", "_") : `--${option}`;
    throw invalid(`${spelled} does not apply to "${kind}".`, `It belongs to: meshctl scaffold ${takers.join(" or ")}`);
  }
  const described = [options, ...(options.tools ?? [])];
  const texts = [options["tool-description"], ...described.map(({ description }) => description)];
  if (texts.some((text = "") => text.length > MAX_TEXT_LENGTH)) {
    throw invalid("A description is too long.", `Keep it to ${MAX_TEXT_LENGTH} characters.`);
  }
  const tags = [...new Set(described.flatMap(({ tags = [] }) => tags))];
  if (tags.length > LIMITS.tagsPerList / 2 || tags.some((tag) => tag.length > LIMITS.nameLength)) {
    const hint = `Give at most ${LIMITS.tagsPerList / 2}, of at most ${LIMITS.nameLength} characters each.`;
    throw invalid("The tags are too many or too long.", hint);
  }
}

/** The port that an agent of this name has already, or else one above the highest of its siblings'. */
function choosePort(output: string, name: string): number {
  const siblings = attempt(() => readdirSync(output)) ?? [];
  const highest = Math.max(FIRST_PORT - 1, ...siblings.map((sibling) => portIn(join(output, sibling))));
  const port = portIn(join(output, name)) || highest + 1;
  if (port > LAST_PORT) {
    throw invalid(`Another agent in ${output} has the last port.`, "Choose one with --port.");
  }
  return port;
}

/** 0 if the folder holds no agent that names a port. */
export function portIn(folder: string): number {
  const ports = LANGUAGES.map(({ port: { file, pattern } }) =>
    Number(attempt(() => pattern.exec(readFileSync(join(folder, file), "utf8"))?.[1]) ?? 0),
  );
  return Math.max(...ports);
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
