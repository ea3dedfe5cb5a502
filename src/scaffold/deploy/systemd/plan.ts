import { realpathSync } from "node:fs";
import { basename, delimiter, dirname, join, relative, resolve } from "node:path";
import { isSea } from "node:sea";
import { MeshError } from "../../../protocol/errors.js";
import { toLabel } from "../../../protocol/names.js";
import { isStackFile } from "../../../stack/extensions.js";
import type { Env } from "../../../system/env.js";
import { findOnPath } from "../../../system/programs.js";
import { invalid } from "../../options.js";
import type { Changes } from "../changes.js";
import { listFolder, shown } from "../paths.js";
import { scanFolder } from "../scan.js";
import { stackFilesAmong } from "../stack/stacks.js";
import { checkUser, closedFolders, defaultUser, operatorName } from "./account.js";
import { systemdSteps } from "./next-steps.js";
import { readStackNeeds } from "./stack-needs.js";
import { environmentFile, projectOf, readChoices, renderUnit, type Unit, unitName } from "./unit.js";

/** By the names of the flags. */
export interface SystemdOptions {
  stack?: string;
  user?: string;
  tls?: boolean;
  "project-name"?: string;
}

export interface SystemdPlan {
  /** For messages. */
  stack: string;
  warnings: string[];
  nextSteps: string[];
}

const CHOICES = ["stack", "user", "tls"] as const;
const SYSTEM_PATH = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

/** Adds a unit that runs a stack on this machine. `env` is the scaffold's own environment, of which no value is copied. */
export async function planSystemd(changes: Changes, options: SystemdOptions, env: Env): Promise<SystemdPlan> {
  const warnings: string[] = [];
  const folder = realpathSync(changes.folder);
  const project = projectName(folder, options["project-name"]);
  const file = `${unitName(project)}.service`;

  // Leaving a flag out of a later run must not take TLS away, or move the mesh to another user's home.
  const current = changes.read(file);
  const earlier = readChoices(current ?? "");
  const user = options.user ?? earlier.user ?? defaultUser(env);
  checkUser(user);
  const tls = options.tls ?? earlier.tls ?? false;
  const named = options.stack ?? (earlier.stack && resolve(folder, earlier.stack));
  const stackFile = named === undefined ? await findStack(folder, warnings) : checkStackName(resolve(named));

  const { variables, programs } = readStackNeeds(shown(stackFile));
  const unit: Unit = {
    project,
    folder,
    user,
    tls,
    stackFile,
    stack: relative(folder, stackFile),
    meshctl: isSea() ? [process.execPath] : [process.execPath, realpathSync(process.argv[1] ?? "")],
    searchPath: searchPath(programs, env),
  };
  changes.replace(file, renderUnit(unit));

  const isKept = current !== undefined && !changes.files.has(file);
  const changesChoice = CHOICES.some((choice) => options[choice] !== undefined && unit[choice] !== earlier[choice]);
  if (isKept && changesChoice) {
    throw new MeshError(`You have edited ${join(changes.folder, file)}, so these flags cannot change it.`, {
      code: "EXISTS",
      hint: "Make the change there, or add --force, which saves your version beside a new one.",
    });
  }

  const asOperator = user === operatorName(env);
  warnings.push(...obstacles(unit, programs, asOperator));
  return { stack: shown(stackFile), warnings, nextSteps: systemdSteps(unit, { variables, asOperator }) };
}

/** What would keep the service from starting. */
function obstacles(unit: Unit, programs: string[], asOperator: boolean): string[] {
  const { project, user, stackFile, meshctl } = unit;
  const missing = programs.filter((program) => !findOnPath(program, { PATH: unit.searchPath }));
  const found = missing.map(
    (program) =>
      `The stack runs ${program}, which was not found. Install it, or set PATH in ${environmentFile(project)}.`,
  );
  for (const folder of asOperator ? [] : closedFolders([stackFile, ...meshctl])) {
    found.push(`${folder} is closed to other users. The service cannot start unless ${user} may enter it.`);
  }
  if (process.platform !== "linux") {
    found.push("The unit has the paths of this machine, which has no systemd. Scaffold it on the server.");
  }
  return found;
}

/** Unless asked, it is the name that the folder's unit has, because systemd knows the service by it. */
function projectName(folder: string, given: string | undefined): string {
  if (given !== undefined) {
    if (given.length > 63 || projectOf(`${unitName(given)}.service`) === undefined) {
      throw invalid(
        `The project name "${given}" must be up to 63 lowercase letters, digits, hyphens and underscores.`,
        `Try --project-name ${toLabel(given)}.`,
      );
    }
    return given;
  }
  const existing = listFolder(folder).flatMap(({ name }) => projectOf(name) ?? []);
  if (existing.length > 1) {
    throw invalid(`There are units for several projects: ${existing.join(", ")}.`, "Choose one with --project-name.");
  }
  return existing[0] ?? toLabel(basename(folder));
}

async function findStack(folder: string, warnings: string[]): Promise<string> {
  // What the scan has to say is about images.
  const { dataFiles } = await scanFolder(folder, []);
  const [first, ...others] = stackFilesAmong(dataFiles);
  if (first === undefined) {
    throw new MeshError(`There is no stack file in ${shown(folder) === "." ? "this folder" : shown(folder)}.`, {
      code: "NOT_FOUND",
      hint: "List your agents in a mesh.yaml, as `meshctl man stack-files` shows, or name a file with --stack.",
    });
  }
  if (others.length > 0) {
    warnings.push(`The unit runs ${shown(first)}, and not ${others.map(shown).join(", ")}. Choose with --stack.`);
  }
  return first;
}

function checkStackName(path: string): string {
  if (!isStackFile(path)) {
    throw invalid(`${shown(path)} is not a stack file.`, "Its name must end in .yaml, .yml, .json, .jsonc or .toml.");
  }
  return path;
}

/** systemd's own PATH lacks what a version manager or a user has installed, such as `npx` and `uvx`. */
function searchPath(programs: string[], env: Env): string {
  const found = programs.flatMap((program) => findOnPath(program, env) ?? []);
  const folders = [...(isSea() ? [] : [process.execPath]), ...found].map((program) => dirname(program));
  const added = folders.filter((folder) => !SYSTEM_PATH.includes(folder) && !folder.includes(delimiter));
  return [...new Set(added), ...SYSTEM_PATH].join(delimiter);
}
