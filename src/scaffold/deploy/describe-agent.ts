import { join } from "node:path";
import { labelProblem } from "../../protocol/names.js";
import { readCode } from "../../supervisor/languages/language.js";
import { findAgent } from "../../supervisor/launchers.js";
import { findProjectEnv } from "../../supervisor/project-env-file.js";
import { readProjectEnvFile } from "../../system/env-file.js";
import { readIfPresent } from "../../system/files.js";
import { isSource } from "../../typescript/files.js";
import { portIn } from "../scaffold.js";
import { secretsNamedIn } from "./helm-values.js";
import { findNeeds } from "./image/needs.js";
import { isInside, shown } from "./paths.js";
import type { Service } from "./service.js";
import { isDeploymentVariable } from "./stack/environment.js";

export interface Source {
  file: string;
  /** Its project. */
  folder: string;
  /** Other agents may share that folder. */
  lone: boolean;
}

export interface Description {
  service: Service;
  /** False for a program that has nothing to do with a mesh, or that only borrows meshctl's `z`. */
  joinsMesh: boolean;
  warnings: string[];
}

export const USES_MESH = /["'](meshctl|@mcpmesh\/sdk)["']|^[ \t]*(import|from) mesh\b|io\.mcp-mesh/m;
export const JOINS_MESH = /\bmesh(Express|\.app|\.route)?\(|@mesh\.agent\(/;
const NAMES_MESH = /\bmesh(Express)?\b/;
const IS_WEB_APP = /\bmesh(Express|\.app|\.route|\.a2a\.mount)\(/;
const PORT = /\bhttp_?port\s*[:=]\s*(\d+)/i;
const SECRET_IN_CODE = /\b[A-Z][A-Z\d_]*_(?:API_KEY|TOKEN|SECRET|PASSWORD)\b/g;
const HOSTED_MODEL = /["'](anthropic|openai|gemini|openrouter)\//g;

/** Reads an agent's name, port and secrets from its source and from what that imports, without running it. */
export async function describeAgent({ file, folder, lone }: Source): Promise<Description> {
  const { name: usualName, language } = findAgent(file);
  const warnings: string[] = [];
  const needs = language.name === "typescript" ? await findNeeds(file, folder, warnings) : undefined;
  const imported = (needs?.files ?? []).filter((path) => path !== file && isSource(path));
  const sources = [file, ...imported].map((path) => ({ path, code: readCode(path) }));
  // In a shared file, a name or a port may be another agent's.
  const own = sources.filter(({ path }) => path === file || (!lone && isInside(folder, path)));
  const ownCode = own.map(({ code }) => code).join("\n");

  const namesInCode = needs ? own.flatMap(({ path }) => language.outline(path).names) : [];
  const nameInCode = namesInCode.find((name) => name && !labelProblem(name));
  const name = nameInCode ?? usualName;
  const prefix = lone ? `${name}.` : "";
  const valuesFile = `${prefix}helm-values.yaml`;
  const port = Number(PORT.exec(ownCode)?.[1] ?? (lone ? 0 : portIn(folder)));
  const allCode = sources.map(({ code }) => code).join("\n");
  const secrets = secretsIn(allCode, readIfPresent(join(folder, valuesFile)) ?? "");
  const settings = needs ? settingsIn(allCode, file, warnings).filter((variable) => !secrets.includes(variable)) : [];
  if (!needs && reachesOutside(folder, ownCode)) {
    warnings.push(`${name} seems to use files outside ${shown(folder)}, and its image holds only that folder.`);
  }
  return {
    service: {
      ...{ name, file, folder, prefix, valuesFile, needs },
      namedBy: needs && !nameInCode ? "path" : "code",
      kind: "agent",
      language: language.name,
      port: port <= 65_535 ? port : 0,
      web: IS_WEB_APP.test(ownCode),
      replicas: 1,
      secrets: [
        ...secrets.map((variable) => ({ variable })),
        ...settings.map((variable) => ({ variable, fallback: "" })),
      ],
      env: {},
    },
    joinsMesh: sources.some(({ code }) => USES_MESH.test(code) && NAMES_MESH.test(code)),
    warnings,
  };
}

function secretsIn(code: string, helmValues: string): string[] {
  const vendors = [...code.matchAll(HOSTED_MODEL)].map(([, vendor = ""]) => vendor.replace("gemini", "google"));
  const keys = vendors.map((vendor) => `${vendor.toUpperCase()}_API_KEY`);
  return [...new Set([...(code.match(SECRET_IN_CODE) ?? []), ...secretsNamedIn(helmValues), ...keys])];
}

/** The variables of the project's .env that the code names. The file stays out of the image, so they must be passed on. */
function settingsIn(code: string, file: string, warnings: string[]): string[] {
  const { path } = findProjectEnv(file);
  const names = path ? Object.keys(readProjectEnvFile(path, (problem) => warnings.push(problem))) : [];
  const words = new Set(code.match(/\b[A-Za-z_]\w*/g));
  return names.filter((name) => words.has(name) && !isDeploymentVariable(name) && !name.startsWith("MCP_MESH_"));
}

/** The usual ways in which a Python or a Maven project takes code from a folder beside its own. */
function reachesOutside(folder: string, code: string): boolean {
  const requirements = readIfPresent(join(folder, "requirements.txt")) ?? "";
  return /\bsys\.path\.(append|insert)\(|<relativePath>\s*\.\./.test(code) || /^[^#\n]*\.\.\//m.test(requirements);
}
