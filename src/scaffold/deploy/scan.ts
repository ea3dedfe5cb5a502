import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { isStackFile } from "../../stack/extensions.js";
import { readCode } from "../../supervisor/languages/language.js";
import { findAgent, findEntryIn } from "../../supervisor/launchers.js";
import { isSource } from "../../typescript/files.js";
import { type Description, describeAgent, JOINS_MESH, type Source, USES_MESH } from "./describe-agent.js";
import { listFolder } from "./paths.js";
import type { Service } from "./service.js";

export interface Scan {
  agents: Service[];
  /** YAML and JSON files, of which some may be stack files. */
  dataFiles: string[];
}

const MAX_DEPTH = 4;
const NOT_SEARCHED = /^\.|^(node_modules|venv|__pycache__|target|dist|build|helm|tests?)$/;
const LONE_FILE = /(?<!\.(test|spec|d))\.([cm]?[jt]s|py)$/;
const MANIFESTS = ["package.json", "requirements.txt"];

/** The agents in a folder and below it: project folders, and lone files that join a mesh. */
export async function scanFolder(top: string, warnings: string[]): Promise<Scan> {
  const candidates: Description[] = [];
  const dataFiles: string[] = [];

  async function consider(source: Source): Promise<boolean> {
    const description = await describeAgent(source);
    if (description.joinsMesh) {
      candidates.push(description);
    }
    return description.joinsMesh;
  }

  async function search(folder: string, depth: number): Promise<void> {
    const entry = findEntryIn(folder);
    // Only imports can hide an agent's use of the mesh, and only JavaScript's are followed.
    const mayBeAgent = entry !== undefined && (isSource(entry) || USES_MESH.test(readCode(entry)));
    const isProject = mayBeAgent && (await consider({ file: entry, folder, lone: false }));
    if (isProject && folder !== top) {
      return;
    }
    for (const item of listFolder(folder)) {
      const path = join(folder, item.name);
      if (NOT_SEARCHED.test(item.name) || path === entry || (isProject && item.name === "src")) {
        continue;
      }
      if (item.isDirectory() && depth > 0) {
        await search(path, depth - 1);
      } else if (item.isFile() && isStackFile(item.name)) {
        dataFiles.push(path);
      } else if (item.isFile() && isLoneAgent(path)) {
        await consider(sourceOf(path, top));
      }
    }
  }

  await search(top, MAX_DEPTH);
  const agents = candidates.filter((candidate) => !isLibrary(candidate, candidates));
  warnings.push(...agents.flatMap((agent) => agent.warnings));
  return { agents: agents.map(({ service }) => service), dataFiles };
}

/** Where the agent in a file or folder has its project. A lone file may use its neighbours, so it gets all of that. */
export function sourceOf(path: string, top: string): Source {
  const { file, root } = findAgent(path);
  if (findEntryIn(root) === file) {
    return { file, folder: root, lone: false };
  }
  let folder = dirname(file);
  while (folder !== top && !MANIFESTS.some((name) => existsSync(join(folder, name)))) {
    folder = dirname(folder);
  }
  return { file, folder, lone: true };
}

function isLoneAgent(file: string): boolean {
  const code = LONE_FILE.test(file) ? readCode(file) : "";
  return USES_MESH.test(code) && JOINS_MESH.test(code);
}

/** Shared code that calls `mesh()` for the agents that import it has no name of its own. */
function isLibrary({ service }: Description, all: Description[]): boolean {
  return (
    service.namedBy === "path" &&
    all.some((other) => other.service !== service && other.service.needs?.files.includes(service.file))
  );
}
