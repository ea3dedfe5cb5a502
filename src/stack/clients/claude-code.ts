import { homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { ancestorsOf, findAbove, realPathOf } from "../../system/files.js";
import type { Field } from "../field.js";
import { type Client, type ClientFile, type Listed, someServerHas, textsIn } from "./client.js";
import { COMMON_NOTATION } from "./common.js";
import { patternsAfter, readSettings } from "./rules.js";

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
    const remembered = isProjectFile ? rememberedOf(file.folder) : project;
    const rejecting = isProjectFile ? [...settings, ...(remembered ? [remembered] : [])] : [];
    const switchedOff = [
      ...(remembered ? textsIn(remembered.get("disabledMcpServers")) : []),
      ...rejecting.flatMap((each) => textsIn(each.get("disabledMcpjsonServers"))),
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

/** The project of a folder, or of the repository that it is in. */
function currentProject(root: Field, start = process.cwd()): Listed | undefined {
  const here = realPathOf(start);
  const git = findAbove(here, ".git");
  const folders = git ? ancestorsOf(here).filter((folder) => folder.length >= dirname(git).length) : [here];
  const projects = new Map(projectsIn(root).map((project) => [realPathOf(project[0]), project]));
  return folders.map((folder) => projects.get(folder)).find((project) => project !== undefined);
}

/** The user's settings and the project's. Their lists add up. */
function settingsOf({ folder }: ClientFile): Field[] {
  const userFolder = process.env.CLAUDE_CONFIG_DIR || join(homedir(), ".claude");
  return readSettings([join(userFolder, "settings.json"), ...SETTINGS_FILES.map((name) => join(folder, name))]);
}

/** What `~/.claude.json` remembers of the project in this folder. */
function rememberedOf(folder: string): Field | undefined {
  const path = join(process.env.CLAUDE_CONFIG_DIR || homedir(), ".claude.json");
  const [root] = readSettings([path], LIMITS.fileBytes);
  return root && currentProject(root, folder)?.[1];
}

/** The tools that rules such as `mcp__server__tool` deny. `*` stands for all. */
function deniedTools(settings: Field[], key: string): string[] {
  const server = `mcp__${key.replace(/[^\w-]/g, "_")}`;
  const rules = settings.flatMap((each) => textsIn(each.get("permissions").get("deny")));
  return rules.flatMap((rule) => (rule === server ? "*" : patternsAfter(`${server}__`, rule)));
}
