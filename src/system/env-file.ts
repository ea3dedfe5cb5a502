import { parse } from "dotenv";
import { MeshError, messageOf } from "../protocol/errors.js";
import { readTextFile } from "./text-file.js";

const QUOTED = /"(?:\\.|[^"\\])*"|'[^']*'|`[^`]*`/.source;
const ENTRY = new RegExp(
  String.raw`[^\S\n]*(?:#.*|(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=(?:[^\S\n]*(${QUOTED})[^\S\n]*(?:#.*)?|(.*)))?(?:\n|$)`,
  "y",
);

export function readEnvFile(path: string): Record<string, string> {
  return parseEnvFile(readTextFile(path), path);
}

/** For a file that nobody has named, and that may have been written for another reader. No fault in it is fatal. */
export function readProjectEnvFile(path: string, onProblem: (problem: string) => void): Record<string, string> {
  let text = "";
  try {
    text = readTextFile(path);
    return parseEnvFile(text, path);
  } catch (error) {
    onProblem(
      `${messageOf(error)} ${text ? "The file was read as dotenv reads it, which skips such lines." : "None of its variables were set."}`,
    );
    return parse(text);
  }
}

/** Finds the entries itself, because dotenv skips a line that it cannot read and cuts `a#b` down to `a`. */
export function parseEnvFile(text: string, source: string): Record<string, string> {
  const entries: [string, string][] = [];
  for (let offset = 0; offset < text.length; offset = ENTRY.lastIndex) {
    ENTRY.lastIndex = offset;
    const match = ENTRY.exec(text);
    const [, name, quoted, bare = ""] = match ?? [];
    if (!match || /^\s*["'`]/.test(bare)) {
      // The line is not shown, because it may hold a secret.
      const line = text.slice(0, offset).split("\n").length;
      throw new MeshError(`${source}, line ${line}: ${match ? "the quotes do not pair up" : "expected NAME=value"}.`, {
        code: "INVALID_INPUT",
      });
    }
    if (name) {
      entries.push([name, quoted ? unquote(quoted) : bare.replace(/\s#.*/, "").trim()]);
    }
  }
  return Object.fromEntries(entries);
}

function unquote(quoted: string): string {
  const value = parse(`value=${quoted}`).value ?? "";
  return quoted.startsWith('"') ? value.replaceAll('\\"', '"') : value;
}

/** `NAME=value` from a command line, where the shell has dealt with quotes. */
export function parseAssignment(text: string): [name: string, value: string] {
  const [, name, value = ""] = /^([\w.-]+)=(.*)$/s.exec(text) ?? [];
  if (name) {
    return [name, value];
  }
  throw new MeshError("--env takes NAME=VALUE.", { code: "INVALID_INPUT" });
}
