import { type Dirent, existsSync, readdirSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { codeOf, MeshError } from "../../protocol/errors.js";
import { readCode } from "../../supervisor/languages/language.js";
import { findAgent, findEntryIn } from "../../supervisor/launchers.js";
import { fileError, readIfPresent } from "../../system/files.js";
import { portIn } from "../scaffold.js";
import type { Deployable } from "./agent-files.js";

export interface FoundAgent extends Required<Deployable> {
  /** Its build context, from the scanned folder. */
  context: string;
  /** Goes before the names of its deployment files, which for a lone file share a folder with others'. */
  prefix: string;
}

const MAX_DEPTH = 4;
const NOT_SEARCHED = /^\.|^(node_modules|venv|__pycache__|target|dist|build|helm|tests?)$/;
const LONE_FILE = /(?<!\.(test|spec|d))\.(m?[jt]s|py)$/;
const MANIFESTS = ["package.json", "requirements.txt"];

const USES_MESH = /["'](meshctl|@mcpmesh\/sdk)["']|^[ \t]*(import|from) mesh\b|io\.mcp-mesh/m;
const JOINS_MESH = /\bmesh(Express|\.app|\.route)?\(|@mesh\.agent\(/;
const IS_WEB_APP = /\bmesh(Express|\.app|\.route|\.a2a\.mount)\(/;
const PORT = /\bhttp_?port\s*[:=]\s*(\d+)/i;
const SECRET_IN_CODE = /\b[A-Z][A-Z\d_]*_(?:API_KEY|TOKEN|SECRET|PASSWORD)\b/g;
const SECRET_IN_VALUES = /(?<=- name: ["']?)\w+(?=["']?\s+valueFrom:\s+secretKeyRef:)/g;
const HOSTED_MODEL = /["'](anthropic|openai|gemini|openrouter)\//g;

/** The agents in a folder and below it, by name: project folders, and lone files that join a mesh. */
export function scanAgents(folder: string): FoundAgent[] {
  const top = resolve(folder);
  const agents = search(top, top, MAX_DEPTH).sort((a, b) => a.name.localeCompare(b.name, "en"));
  for (const [index, agent] of agents.entries()) {
    const twin = agents[index + 1];
    if (twin?.name !== agent.name) continue;
    const [first, second] = [agent, twin].map(({ context, entry }) => join(folder, context, entry));
    throw new MeshError(`${first} and ${second} are both called ${agent.name}.`, {
      code: "INVALID_INPUT",
      hint: "Rename one, or move it out of this folder.",
    });
  }
  return agents;
}

function search(folder: string, top: string, depth: number): FoundAgent[] {
  const entry = findEntryIn(folder);
  const project = entry && USES_MESH.test(readCode(entry)) ? [describe(entry, folder, top, false)] : [];
  if (project.length > 0 && folder !== top) return project;

  const others = listFolder(folder).flatMap((item) => {
    const path = join(folder, item.name);
    if (NOT_SEARCHED.test(item.name) || path === entry || (project.length > 0 && item.name === "src")) return [];
    if (item.isDirectory()) return depth > 0 ? search(path, top, depth - 1) : [];
    const code = item.isFile() && LONE_FILE.test(item.name) ? readCode(path) : "";
    return USES_MESH.test(code) && JOINS_MESH.test(code) ? [describe(path, contextOf(folder, top), top, true)] : [];
  });
  return [...project, ...others];
}

function listFolder(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    // Such as a database's files, which a container has made its own.
    if (codeOf(error) === "EACCES") return [];
    throw fileError("read", folder, error);
  }
}

/** A lone file may import its neighbours, so its image gets the whole project that it is in. */
function contextOf(folder: string, top: string): string {
  const isProject = folder === top || MANIFESTS.some((name) => existsSync(join(folder, name)));
  return isProject ? folder : contextOf(dirname(folder), top);
}

function describe(file: string, context: string, top: string, lone: boolean): FoundAgent {
  const { name, language } = findAgent(file);
  const prefix = lone ? `${name}.` : "";
  const values = readIfPresent(join(context, `${prefix}helm-values.yaml`)) ?? "";
  const code = readCode(file);
  const port = Number(PORT.exec(code)?.[1] ?? (lone ? 0 : portIn(context)));
  const secrets = [
    ...(code.match(SECRET_IN_CODE) ?? []),
    ...(values.match(SECRET_IN_VALUES) ?? []),
    ...[...code.matchAll(HOSTED_MODEL)].map(
      ([, vendor = ""]) => `${vendor.replace("gemini", "google").toUpperCase()}_API_KEY`,
    ),
  ];
  return {
    name,
    language: language.name,
    port: port <= 65_535 ? port : 0,
    secrets: [...new Set(secrets)],
    web: IS_WEB_APP.test(code),
    entry: relative(context, file),
    dockerfile: `${prefix}Dockerfile`,
    context: relative(top, context) || ".",
    prefix,
  };
}
