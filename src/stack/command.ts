import { homedir } from "node:os";
import { parse } from "shell-quote";
import type { StdioServer } from "../bridge/spec.js";
import { urlProblem } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { Entry } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { nameOfCommand, nameOfUrl } from "./server-names.js";

export const URL_HINT = "Write it like https://host/mcp. Credentials go under `headers` in a stack file.";

const MESH_VARIABLE = /^(MCP_MESH_|VAULT_(TOKEN|CACERT))/;
const ASSIGNMENT = /^([A-Za-z_]\w*)=(.*)$/s;
const QUOTED_OR_ESCAPED = /\\.|'[^']*'|("(?:\\.|[^"\\])*")/gs;

/** The value of `--mcp`. Of the variables, only those `given` on the command line reach the server. */
export function parseServerFlag(text: string, env: Env, given: Env): Entry {
  if (/^\s*[a-z][\w+.-]*:\/\//i.test(text)) {
    const url = text.trim();
    const problem = urlProblem(url);
    if (problem) {
      throw new MeshError(`--mcp: the URL ${problem}.`, { code: "INVALID_INPUT", hint: URL_HINT });
    }
    return { name: nameOfUrl(new URL(url)), file: "--mcp URL", bridge: { server: { url, headers: {} } } };
  }
  let server: StdioServer;
  try {
    server = splitCommand(text, env);
  } catch (error) {
    throw new MeshError(`--mcp: ${messageOf(error)}.`, { code: "INVALID_INPUT" });
  }
  const passed = Object.entries(given).filter(([name]) => !MESH_VARIABLE.test(name));
  server.env = { ...(Object.fromEntries(passed) as StdioServer["env"]), ...server.env };
  return { name: nameOfCommand([server.command, ...server.args]), file: "--mcp COMMAND", bridge: { server } };
}

/** Reads quotes, `$NAME`, `~/` and leading `NAME=value` as a shell would, and refuses what only a shell could do. */
export function splitCommand(text: string, env: Env): StdioServer {
  // shell-quote would pass over both of these.
  if (text.replace(QUOTED_OR_ESCAPED, "$1").includes("`")) {
    throw needsShell("`");
  }
  if (/["']/.test(text.replace(QUOTED_OR_ESCAPED, ""))) {
    throw new Error("the command's quotes do not pair up");
  }
  const lookUp = (name: string): string => {
    const value = name === "" ? "$" : Object.hasOwn(env, name) ? env[name] : undefined;
    if (value === undefined) {
      throw new Error(`the variable ${name} is not set`);
    }
    return value;
  };
  const words = parse(text, lookUp).map((word) => {
    if (typeof word === "string") {
      return expandHome(word);
    }
    if ("pattern" in word) {
      return expandHome(word.pattern);
    }
    throw needsShell("op" in word ? word.op : "#");
  });
  const start = words.findIndex((word) => !ASSIGNMENT.test(word));
  const [command, ...args] = start === -1 ? [] : words.slice(start);
  if (!command) {
    throw new Error("the command is empty");
  }
  const assignments = words.slice(0, start).map((word) => ASSIGNMENT.exec(word)?.slice(1) ?? []);
  return { command, args, env: Object.fromEntries(assignments) };
}

function needsShell(sign: string): Error {
  return new Error(`no shell runs the command, so "${sign}" cannot work. Put it in single quotes, or use a script`);
}

export function expandHome(path: string): string {
  return path.replace(/^~(?=$|\/)/, homedir);
}
