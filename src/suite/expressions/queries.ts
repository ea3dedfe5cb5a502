import type { Jq } from "jq-wasm/inline";
import { type JsonValue, query } from "jsonpath-rfc9535";
import { messageOf } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { present, type Value } from "./value.js";

const JQ_COMPILE_ERROR = 3;

let engine: Promise<Jq> | undefined;

function loadJq(): Promise<Jq> {
  engine ??= import("jq-wasm/inline").then((module) => module.loadJq());
  return engine;
}

/** The text is that of `jq -r`, trimmed. Several outputs are a list. */
export async function queryJq(input: string, filter: string): Promise<Value> {
  // The space keeps a filter such as -.a from being taken for a flag.
  const { stdout, stderr, exitCode } = (await loadJq()).raw(input, ` ${filter}`, ["-c"]);
  if (exitCode !== 0) {
    return { absent: firstLine(stderr) };
  }
  const outputs = stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => {
      const data = tryParseJson(line);
      // A number keeps jq's digits, of which there may be more than JavaScript holds.
      const text = typeof data === "string" ? data : typeof data === "object" ? JSON.stringify(data, null, 2) : line;
      return { data, text };
    });
  const data = outputs.length > 1 ? outputs.map((output) => output.data) : outputs[0]?.data;
  if (data === undefined || data === null) {
    return { absent: `jq gave ${data === null ? "null" : "nothing"}` };
  }
  const text = outputs.map((output) => output.text).join("\n");
  return { data, text: text.trim() };
}

export async function jqProblem(filter: string): Promise<string | undefined> {
  // With no input, the filter is compiled and never run.
  const { stderr, exitCode } = (await loadJq()).raw("", ` ${filter}`);
  return exitCode === JQ_COMPILE_ERROR ? firstLine(stderr).replace(/ at <top-level>.*/, "") : undefined;
}

/** One match is the value, and several are a list. */
export function queryJsonPath(input: string, path: string): Value {
  const document = tryParseJson(input);
  if (document === undefined) {
    return { absent: "the text is not JSON" };
  }
  try {
    const matches = query(document as JsonValue, path);
    return present(matches.length > 1 ? matches : matches[0], `${path} is null or matches nothing`);
  } catch (error) {
    return { absent: messageOf(error) };
  }
}

export function jsonPathProblem(path: string): string | undefined {
  try {
    return void query(null, path);
  } catch {
    return `${path} is not a JSONPath`;
  }
}

function firstLine(text: string): string {
  return text.trim().split("\n")[0] ?? "";
}
