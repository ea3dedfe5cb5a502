import { basename, dirname } from "node:path";
import type { Env } from "../../system/env.js";
import { skimTextFile } from "../../system/text-file.js";

/** What an agent's files say of it, without running them. */
export interface Outline {
  /** What the agent may be called, the most telling first. The file's name comes after these. */
  names: (string | undefined)[];
  /** The project's folder. Default: the file's, or the one above a `src`. */
  root?: string;
  /** It may ask for a particular port. */
  namesPort: boolean;
}

export interface Invocation {
  command: string;
  args: string[];
  /** Default: the file's folder. */
  cwd?: string;
  /** Defaults for its environment. */
  env?: Env;
}

/** What MCP Mesh's runtimes have to be told, each in its own variables. */
export interface Placement {
  name: string;
}

export interface Language {
  name: "typescript" | "python" | "java";
  extensions: string[];
  /** The files to look for in a folder, in order. */
  entries: string[];
  /** For one of MCP Mesh's runtimes, the variable that holds the address to listen on. */
  bindVariable?: string;
  outline(file: string): Outline;
  /** Throws if something that it needs is not installed. */
  invoke(file: string, env: Env, placement: Placement): Invocation;
}

export const NAMES_PORT = /http_?port/i;

export const projectFolder = (folder: string): string => (basename(folder) === "src" ? dirname(folder) : folder);

/** Source without its whole-line comments, which often hold an example with another name. */
export function readCode(file: string): string {
  return skimTextFile(file).replace(/^[ \t]*(\/\/|\/?\*|#).*$/gm, "");
}
