import { existsSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { selfCommand } from "./self.js";

/** How to run one agent. */
export interface Launch {
  /** For `logs`, `stop` and `restart`. */
  name: string;
  /** What `meshctl start` was given for it. */
  file: string;
  command: string;
  args: string[];
  cwd: string;
  /** The folder that watch mode looks at. Empty if there is nothing to watch. */
  root: string;
  /** The agent may ask for a particular port, which a restart should then keep. */
  namesPort: boolean;
}

interface Launcher {
  extensions: string[];
  /** The files to look for in a folder, in order. */
  entries: string[];
  /** Finds the agent's name in its source, without running it. */
  name: RegExp;
  command(file: string): Pick<Launch, "command" | "args">;
}

const NODE: Launcher = {
  extensions: [".ts", ".mts", ".js", ".mjs"],
  entries: ["src/index.ts", "src/index.js", "index.ts", "index.js"],
  name: /\bmesh(?:Express|\.app)?\(\s*(?:[\w$]+\s*,\s*)?\{(?:[^{}"'`]|"[^"]*"|'[^']*'|`[^`]*`|\{[^{}]*\})*?\bname\s*:\s*["'`]([^"'`$]+)["'`]/,
  command(file) {
    const { command, args } = selfCommand("__agent");
    return { command, args: [...args, file] };
  },
};

const LAUNCHERS = [NODE];

export function planLaunch(path: string): Launch {
  const given = resolve(path);
  const stat = statSync(given, { throwIfNoEntry: false });
  if (!stat) throw new MeshError(`There is no file or folder ${path}.`, { code: "NOT_FOUND" });
  const file = stat.isDirectory() ? findEntry(given, path) : given;
  const launcher = LAUNCHERS.find(({ extensions }) => extensions.includes(extname(file)));
  if (!launcher) {
    throw new MeshError(`meshctl cannot start ${path}.`, {
      code: "UNSUPPORTED",
      hint: `An agent is a ${LAUNCHERS.flatMap(({ extensions }) => extensions).join(", ")} file, or a folder that holds one. A stack is a .yaml or .json file.`,
    });
  }

  const source = readFileSync(file, "utf8").replace(/^\s*(\/\/|\/?\*|#).*$/gm, "");
  const [, written] = launcher.name.exec(source) ?? [];
  const root = basename(dirname(file)) === "src" ? dirname(dirname(file)) : dirname(file);
  const stem = basename(file, extname(file));
  const fallback = toLabel(["main", "index"].includes(stem) ? basename(root) : stem);
  const name = written && !labelProblem(written) ? written : fallback;
  return { name, file, root, cwd: dirname(file), namesPort: /http_?port/i.test(source), ...launcher.command(file) };
}

/** An existing MCP server runs behind a bridge, which learns of it through its environment. */
export function planBridge(name: string, file: string): Launch {
  return { name, file, root: "", cwd: process.cwd(), namesPort: false, ...selfCommand("__bridge") };
}

function findEntry(folder: string, shown: string): string {
  const entries = LAUNCHERS.flatMap((launcher) => launcher.entries);
  const entry = entries.map((each) => join(folder, each)).find(existsSync);
  if (entry) return entry;
  throw new MeshError(`The folder ${shown} holds no agent.`, {
    code: "NOT_FOUND",
    hint: `Name the agent's file, or give the folder one of ${entries.join(", ")}.`,
  });
}
