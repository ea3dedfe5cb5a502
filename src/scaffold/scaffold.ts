import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { fileError } from "../system/files.js";
import { renderFolder } from "./templates.js";

export interface ScaffoldRequest {
  kind: string;
  name: string;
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

export function renderScaffold({ kind, name, output, port, description }: ScaffoldRequest): Scaffold {
  const problem = name === "registry" ? "is kept for the registry" : labelProblem(name);
  if (problem) {
    const hint = `Try --name ${toLabel(name) === name ? `${name}-agent` : toLabel(name)}.`;
    throw new MeshError(`The name "${name}" ${problem}.`, { code: "INVALID_INPUT", hint });
  }
  const folder = join(output, name);
  const call = `meshctl call ${name}:greet '{"name": "Ada"}'`;
  const context = { name, call, port: port ?? nextPort(output), description: description ?? `The ${name} agent` };
  const files = [...renderFolder(`typescript/${kind}`, context)].map(
    ([path, text]) => [join(folder, path), text] as const,
  );
  return { folder, files: new Map(files), nextSteps: [`meshctl start ${shellWord(folder)} -d`, call, "meshctl stop"] };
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

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
