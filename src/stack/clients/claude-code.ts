import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { ancestorsOf, findAbove, realPathOf } from "../../system/files.js";
import { readTextFile } from "../../system/text-file.js";
import { parseJson } from "../document.js";
import { Field } from "../field.js";
import { type Client, type ClientFile, type Listed, someServerHas, textsIn } from "./client.js";
import { COMMON_NOTATION } from "./common.js";

const FOLDER_VARIABLE = /^CLAUDE_(PROJECT_DIR|PLUGIN_ROOT)(:-.*)?$/s;
const SETTINGS_FILES = [".claude/settings.json", ".claude/settings.local.json"];
const PROJECTS_NAMED = 5;

/** A project's `.mcp.json`, and `~/.claude.json`, which has the user's servers and more for each project. */
export const claudeCode: Client = {
  paths: /\/\.(mcp|claude)\.json$/,
  recognises: (root) => hasProjects(root) || someServerHas(root, ["headersHelper"]),
  isUserFile: (path) => basename(path) === ".claude.json",
  folder: ({ root, folder }) => currentProject(root)?.[0] ?? folder,

  servers(file, notes) {
    const { root } = file;
    const [current, project] = currentProject(root) ?? [];
    const others = projectsIn(root).filter(([path, other]) => path !== current && serversIn(other).length > 0);
    if (others.length > 0) {
      const paths = others.slice(0, PROJECTS_NAMED).map(([path]) => path);
      const more = others.length > paths.length ? ", …" : "";
      notes.push(
        `${root.document.file} also has servers for ${paths.join(", ")}${more}. To start a project's servers, run this in its folder.`,
      );
    }
    const settings = settingsOf(file);
    const isProjectFile = basename(file.path) === ".mcp.json";
    const switchedOff = [
      ...(project ? textsIn(project.get("disabledMcpServers")) : []),
      ...settings.flatMap((each) => (isProjectFile ? textsIn(each.get("disabledMcpjsonServers")) : [])),
    ];
    // A project's server takes the place of the user's server of that name.
    const servers = new Map([...serversIn(root), ...(project ? serversIn(project) : [])]);
    return [...servers].filter(([key]) => !switchedOff.includes(key) && !deniedTools(settings, key).includes("*"));
  },

  notation: () => ({
    pattern: COMMON_NOTATION.pattern,
    read(match, field) {
      const [, escaped, written = ""] = match;
      return !escaped && FOLDER_VARIABLE.test(written)
        ? { variable: "workspaceFolder" }
        : COMMON_NOTATION.read(match, field);
    },
  }),

  translate(draft, file, key) {
    const denied = deniedTools(settingsOf(file), key);
    if (denied.length > 0) {
      draft.chooseTools("exclude", denied);
    }
  },
};

function serversIn(owner: Field): Listed[] {
  return owner.get("mcpServers").entries();
}

function projectsIn(root: Field): Listed[] {
  return isObject(root.get("projects").value) ? root.get("projects").entries() : [];
}

function hasProjects(root: Field): boolean {
  return projectsIn(root).some(([, project]) => project.get("mcpServers").given);
}

/** The project of the current folder, or of the repository that it is in. */
function currentProject(root: Field): Listed | undefined {
  const here = realPathOf(process.cwd());
  const git = findAbove(here, ".git");
  const folders = git ? ancestorsOf(here).filter((folder) => folder.length >= dirname(git).length) : [here];
  const projects = new Map(projectsIn(root).map((project) => [realPathOf(project[0]), project]));
  return folders.map((folder) => projects.get(folder)).find((project) => project !== undefined);
}

function settingsOf({ folder }: ClientFile): Field[] {
  const paths = SETTINGS_FILES.map((name) => join(folder, name)).filter((path) => existsSync(path));
  const documents = paths.map((path) => parseJson(readTextFile(path, LIMITS.stackFileBytes), path));
  return documents.map((document) => new Field(document, document.value));
}

/** The tools that rules such as `mcp__server__tool` deny. `*` stands for all. */
function deniedTools(settings: Field[], key: string): string[] {
  const prefix = `mcp__${key.replace(/[^\w-]/g, "_")}`;
  const rules = settings.flatMap((each) => textsIn(each.get("permissions").get("deny")));
  const own = rules.filter((rule) => rule === prefix || rule.startsWith(`${prefix}__`));
  return own.map((rule) => rule.slice(prefix.length + 2) || "*");
}
