import { existsSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { MeshError } from "../../../protocol/errors.js";
import { copyThroughJson, toJavaScript } from "../../../protocol/exact-json.js";
import type { JsonObject } from "../../../protocol/json.js";
import { FILE_READS } from "../../../system/file-reads.js";
import { findAbove } from "../../../system/files.js";
import { readTextFile } from "../../../system/text-file.js";
import type { Template } from "./engine.js";

const FILE = "file://";
const JINJA_FILE = /\.(jinja2?|j2)$/i;
/** A statement, a comment or a filter: none of which Handlebars has. */
const JINJA_SYNTAX = /(?<!\{)\{[%#]|\{\{(?![#!~])[^{}|]*\|/;

/** Reads and checks a tool's `systemPrompt`, once. */
export async function loadPrompt(prompt: string, tool: string): Promise<Template> {
  if (!prompt.startsWith(FILE)) {
    return compileInline(prompt, tool);
  }
  const path = findFile(prompt.slice(FILE.length), tool);
  FILE_READS.publish(path);
  const source = readTextFile(path);
  // An empty prompt is more likely a mistake than intended.
  if (!source.trim()) {
    throw new MeshError(`The systemPrompt of ${tool} is empty: ${path}.`, { code: "INVALID_CONFIG" });
  }
  return compile(source, path, JINJA_FILE.test(path));
}

export function compileInline(source: string, tool: string): Promise<Template> {
  return compile(source, `the systemPrompt of ${tool}`, JINJA_SYNTAX.test(source));
}

async function compile(source: string, origin: string, isJinja: boolean): Promise<Template> {
  if (!/\{[{%#]/.test(source)) {
    return () => source;
  }
  const { engine } = await (isJinja ? import("./jinja.js") : import("./handlebars.js"));
  const attempt = <T>(what: string, code: string, work: () => T): T => {
    try {
      return work();
    } catch (cause) {
      const { problem, line } = engine.explain(cause);
      throw new MeshError(`Cannot ${what} ${origin}${line ? `, line ${line}` : ""}: ${problem}`, { code, cause });
    }
  };
  const template = attempt("use", "INVALID_CONFIG", () => engine.compile(source));
  // The copy is plain data, which leaves a template no function to call.
  return (variables) =>
    attempt("render", "INVALID_INPUT", () => template(toJavaScript(copyThroughJson(variables)) as JsonObject));
}

/** Beside the file that the process was started with, or else at the root of its project. */
function findFile(path: string, tool: string): string {
  const [, main = ""] = process.argv;
  const folder = existsSync(main) ? dirname(realpathSync(main)) : process.cwd();
  const places = [...new Set([folder, projectRoot(folder)].map((base) => resolve(base, path)))];
  const found = places.find((place) => existsSync(place));
  if (found) {
    return found;
  }
  throw new MeshError(`The systemPrompt of ${tool} is missing: there is no ${places.join(" and no ")}.`, {
    code: "INVALID_CONFIG",
    hint: "A relative path starts beside the agent's file, or at the nearest package.json.",
  });
}

function projectRoot(folder: string): string {
  const manifest = findAbove(folder, "package.json");
  return manifest ? dirname(manifest) : process.cwd();
}
