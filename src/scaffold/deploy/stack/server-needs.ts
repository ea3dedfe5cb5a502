import { existsSync, realpathSync } from "node:fs";
import { basename, isAbsolute, resolve } from "node:path";
import type { Value } from "../../../stack/references.js";
import { ancestorsOf } from "../../../system/files.js";
import { isSource } from "../../../typescript/files.js";
import { findNeeds } from "../image/needs.js";
import { allDependencies, hasManifest, readPackage } from "../image/workspace.js";
import { isInside, shown } from "../paths.js";
import { type Needs, NO_NEEDS } from "../service.js";
import { literalOf } from "./values.js";

export interface Command {
  /** The server's name. */
  name: string;
  words: Value[];
  /** The stack's folder, and the one that the command runs in. */
  folder: string;
  cwd: string;
}

const IN_BASE_IMAGE = ["node", "npx", "npm", "sh", "bash", "env"];
const PACKAGE_SPEC = /^((?:@[\w-][\w.-]*\/)?\w[\w.-]*)(?:@[\w.^~-]+)?$/;

/** What a stdio server's command takes: its script and what that imports, the package for npx, and files that it names. */
export async function findServerNeeds(command: Command, boundary: string, warnings: string[]): Promise<Needs> {
  const { name, folder, cwd } = command;
  const words = command.words.map((word) => asOnThisMachine(word, folder));
  const [program = ""] = words;
  const needs = structuredClone(NO_NEEDS);
  if (cwd !== folder) {
    needs.paths.push(cwd);
  }

  for (const [position, word] of words.entries()) {
    // Such as the path in --config=./settings.json.
    const written = word.replace(/^-[\w-]+=/, "");
    const path = resolve(cwd, written);
    const isProgramOnPath = position === 0 && !word.includes("/");
    if (written.startsWith("~") || (isAbsolute(written) && !isInside(boundary, path))) {
      warnings.push(`${name} is given ${written}, which is not in its image. Mount a volume there.`);
      continue;
    }
    if (written === "" || isProgramOnPath || !existsSync(path)) {
      continue;
    }
    if (isSource(path)) {
      addTo(needs, await findNeeds(realpathSync(path), folder, warnings));
    } else {
      needs.paths.push(realpathSync(path));
      if (position > 0 && !/\.(py|jar|sh)$/.test(path)) {
        warnings.push(`${name} gets a read-only copy of ${shown(path)}. If it must write there, mount a volume.`);
      }
    }
  }

  if (program === "npx") {
    addNpxPackage(words, cwd, needs);
  } else if (!IN_BASE_IMAGE.includes(program) && !isSource(program)) {
    warnings.push(
      `${name} runs ${basename(program) || "a command from a variable"}, and its image has only Node. Install what it needs in ${name}.Dockerfile.`,
    );
  }
  return needs;
}

/** A word that depends on a variable is empty, since it names nothing that can be known now. */
function asOnThisMachine(word: Value, folder: string): string {
  const known: Record<string, string> = { workspaceFolder: folder, userHome: "~", pathSeparator: "/", "/": "/" };
  return literalOf(word.map((part) => (typeof part === "string" ? part : (known[part.variable] ?? part)))) ?? "";
}

function addTo(needs: Needs, more: Needs): void {
  needs.files.push(...more.files);
  needs.packages.push(...more.packages);
  needs.configs.push(...more.configs);
  needs.unresolved.push(...more.unresolved);
  needs.paths.push(...more.paths);
}

/** If the project depends on the package, npx takes it from there. */
function addNpxPackage(words: string[], cwd: string, needs: Needs): void {
  const first = words.slice(1).find((word) => !word.startsWith("-") || word.startsWith("--package="));
  const [spec, name] = PACKAGE_SPEC.exec(first?.replace("--package=", "") ?? "") ?? [];
  if (!spec || !name) {
    return;
  }
  const projects = ancestorsOf(cwd).filter(hasManifest).map(readPackage);
  const project = projects.find((item) => Object.hasOwn(allDependencies(item), name));
  if (project) {
    needs.packages.push(name);
    needs.files.push(resolve(project.folder, "package.json"));
  } else {
    needs.npxPackages.push(spec);
  }
}
