import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { fileError } from "../system/files.js";
import { shellWord } from "../system/terminal.js";
import { KINDS } from "./kinds/index.js";
import type { Kind, ScaffoldOptions } from "./kinds/kind.js";
import { renderFolder } from "./templates.js";

export interface ScaffoldRequest extends ScaffoldOptions {
  kind: string;
  output: string;
  port?: number;
  description?: string;
}

export interface Scaffold {
  folder: string;
  /** Content by path. */
  files: Map<string, string>;
  /** Shell commands that start, call and stop the new agent. */
  nextSteps: string[];
}

const FIRST_PORT = 8080;

export async function renderScaffold(request: ScaffoldRequest): Promise<Scaffold> {
  const { kind, name, output, description = `The ${name} agent` } = request;
  const problem = name === "registry" ? "is kept for the registry" : labelProblem(name);
  if (problem) {
    const hint = `Try --name ${toLabel(name) === name ? `${name}-agent` : toLabel(name)}.`;
    throw new MeshError(`The name "${name}" ${problem}.`, { code: "INVALID_INPUT", hint });
  }
  const folder = join(output, name);
  const port = request.port ?? nextPort(output);
  const { call, context, needsInstall } = await (KINDS[kind] as Kind)({ ...request, port });
  const variables = { name, description, port, call, ...context };
  const rendered = ["common", kind].flatMap((templates) => [...renderFolder(`typescript/${templates}`, variables)]);
  // A template's path may hold the agent's name, as in prompts/_name_.hbs.
  const files = rendered.map(([path, text]) => [join(folder, path.replace("_name_", name)), text] as const);
  const install = needsInstall ? [`npm install --prefix ${shellWord(folder)}`] : [];
  return {
    folder,
    files: new Map(files),
    nextSteps: [...install, `meshctl start ${shellWord(folder)} -d`, call, "meshctl stop"],
  };
}

export function writeScaffold({ folder, files }: Scaffold): void {
  if (existsSync(folder))
    throw new MeshError(`${folder} exists already.`, { code: "EXISTS", hint: "Choose another --name or --output." });
  for (const [path, content] of files) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content, { flag: "wx" });
    } catch (error) {
      throw fileError("write", path, error);
    }
  }
}

/** One above the highest port among the agents that are there already. */
function nextPort(output: string): number {
  const sources = (existsSync(output) ? readdirSync(output) : [])
    .map((name) => join(output, name, "src/index.ts"))
    .filter(existsSync);
  const ports = sources.map((path) => Number(/httpPort:\s*(\d+)/.exec(readFileSync(path, "utf8"))?.[1] ?? 0));
  return Math.max(FIRST_PORT - 1, ...ports) + 1;
}
