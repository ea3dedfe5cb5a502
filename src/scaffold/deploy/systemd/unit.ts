import { tryParseJson } from "../../../protocol/json.js";
import { renderFolder } from "../../templates.js";
import { assignment, commandLine, folderValue } from "./syntax.js";

/** What the flags decide. A later run keeps those that it is not given. */
export interface UnitChoices {
  /** From the unit's folder. */
  stack: string;
  user: string;
  tls: boolean;
}

export interface Unit extends UnitChoices {
  project: string;
  /** The absolute path of the unit's folder. */
  folder: string;
  /** The absolute path of the stack file. */
  stackFile: string;
  /** The absolute paths that run meshctl: the executable, or Node and the script. */
  meshctl: string[];
  /** The value of PATH. */
  searchPath: string;
}

export const SETTINGS_FOLDER = "/etc/meshctl";

export function unitName(project: string): string {
  return `meshctl-${project}`;
}

/** The project that a file is the unit of, if it is named like one. */
export function projectOf(file: string): string | undefined {
  return /^meshctl-([a-z0-9][a-z0-9_-]*)\.service$/.exec(file)?.[1];
}

export function environmentFile(project: string): string {
  return `${SETTINGS_FOLDER}/${project}.env`;
}

export function renderUnit(unit: Unit): string {
  const { project, stack, user } = unit;
  const start = [...unit.meshctl, "start", unit.stackFile, ...(unit.tls ? ["--tls-auto"] : [])];
  const files = renderFolder("deploy/systemd", {
    project,
    stack,
    user,
    name: unitName(project),
    folder: folderValue(unit.folder),
    path: assignment("PATH", unit.searchPath),
    environmentFile: environmentFile(project),
    start: commandLine(start),
    // A reload that comes before the service has its registry must fail, and not start a mesh of its own.
    reload: commandLine([...start, "-d", "--remove-orphans", "--connect-only"]),
  });
  return files.get("unit.service") ?? "";
}

/** The choices in a unit, which the user may have edited. */
export function readChoices(text: string): Partial<UnitChoices> {
  const stack = tryParseJson(/^# Stack: (".*")/m.exec(text)?.[1] ?? "");
  const lines = text.replace(/\\\r?\n/g, " ");
  return {
    stack: typeof stack === "string" ? stack : undefined,
    user: /^User=(\S+)/m.exec(lines)?.[1],
    tls: /^ExecStart=.* --tls-auto(\s|$)/m.test(lines),
  };
}
