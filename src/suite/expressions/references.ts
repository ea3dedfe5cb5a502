import { resolve as resolvePath } from "node:path";
import { messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import type { Env } from "../../system/env.js";
import { readTextFile } from "../../system/text-file.js";
import { queryJq, queryJsonPath } from "./queries.js";
import { dig, present, type Value } from "./value.js";

export const ROOTS = ["last", "captured", "steps", "config", "state", "params"] as const;
export const PREFIXES = ["env", "json", "jq", "jsonfile", "file", "fixture"] as const;
/** Of the last step, these need no `last.` before them. */
export const SHORT_KEYS = ["exit_code", "stdout", "stderr", "status"] as const;
/** What a step leaves behind. */
export const OUTCOME_KEYS = [...SHORT_KEYS, "success"] as const;
export const FACTS = [
  "workdir",
  "suite_path",
  "artifacts",
  "uc_artifacts",
  "fixtures_dir",
  "test_id",
  "registry_url",
  "registry_port",
] as const;

export type Facts = Record<(typeof FACTS)[number], string>;
export type Scope = Record<(typeof ROOTS)[number], JsonObject> & { facts: Facts; env: Env };

export type Reference =
  | { kind: "variable"; root: (typeof ROOTS)[number] | "facts"; path: string }
  | { kind: "env" | "file" | "fixture"; name: string }
  | { kind: "jq" | "json"; input: Reference; query: string };

/** It ends at the first closing brace. Of nested ones, as in a shell's default value, only the inner is ours. */
const REFERENCE = /\$\{((?:(?!\$\{)[^}])+)\}/g;

const isOneOf = <T extends string>(names: readonly T[], name: string): name is T => names.includes(name as T);

/** What the text between `${` and `}` refers to. Undefined if it is none of ours, such as a shell's variable. */
export function parseReference(text: string): Reference | undefined {
  const [, head = "", mark, rest = ""] = /^\s*(\w+)([.:]?)(.*?)\s*$/s.exec(text) ?? [];
  if (mark === ".") {
    return isOneOf(ROOTS, head) ? { kind: "variable", root: head, path: rest } : undefined;
  }
  if (mark === "") {
    if (rest === "" && isOneOf(SHORT_KEYS, head)) {
      return { kind: "variable", root: "last", path: head };
    }
    return rest === "" && isOneOf(FACTS, head) ? { kind: "variable", root: "facts", path: head } : undefined;
  }
  if (head === "env" || head === "file" || head === "fixture") {
    return { kind: head, name: rest };
  }
  if (head === "jsonfile") {
    const [, name = rest, query = "$"] = /^(.*?):(\$.*)$/s.exec(rest) ?? [];
    return { kind: "json", input: { kind: "file", name }, query };
  }
  if (head !== "jq" && head !== "json") {
    return undefined;
  }
  const [, source = "stdout", query = rest] = /^((?:captured|steps|last|state)\.[\w.-]+):(.*)$/s.exec(rest) ?? [];
  const input = parseReference(source);
  return input && { kind: head, input, query };
}

/** The text inside each `${…}`. */
export function referencesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].map(([, inside = ""]) => inside);
}

export async function resolve(text: string, scope: Scope): Promise<Value> {
  const reference = parseReference(text);
  return reference ? lookUp(reference, scope) : present(expandAlias(text.trim(), scope.config), "it is not known");
}

/** An alias is text that may name parts of the configuration, with or without `config.` before them. */
export function expandAlias(name: string, config: JsonObject): string | undefined {
  const alias = dig(config.aliases, name);
  if (typeof alias !== "string") {
    return undefined;
  }
  return alias.replace(REFERENCE, (written, path: string) =>
    String(dig(config, path.replace(/^config\./, "")) ?? written),
  );
}

async function lookUp(reference: Reference, scope: Scope): Promise<Value> {
  switch (reference.kind) {
    case "variable": {
      const { root, path } = reference;
      return present(dig(scope[root], path), root === "captured" ? "no step that passed captured it" : undefined);
    }
    case "env":
      return present(dig(scope.env, reference.name), "the variable is not set");
    case "file":
    case "fixture":
      try {
        const folder = reference.kind === "file" ? scope.facts.workdir : scope.facts.fixtures_dir;
        return present(readTextFile(resolvePath(folder, reference.name)));
      } catch (error) {
        return { absent: messageOf(error) };
      }
    default: {
      const input = await lookUp(reference.input, scope);
      if ("absent" in input) {
        return input;
      }
      return (reference.kind === "jq" ? queryJq : queryJsonPath)(input.text, reference.query);
    }
  }
}

/** Fills in each `${…}` once. One that has no value stays as written, which is how a shell's variables survive. */
export async function interpolate(text: string, scope: Scope): Promise<string> {
  const values = await Promise.all(referencesIn(text).map((inside) => resolve(inside, scope)));
  return text.replace(REFERENCE, (written) => {
    const value = values.shift();
    return value && "text" in value ? value.text : written;
  });
}

/** The same throughout a JSON value. If `typed`, text that is one reference and no more becomes that value. */
export async function interpolateData(value: unknown, scope: Scope, typed: boolean): Promise<unknown> {
  if (Array.isArray(value)) {
    return Promise.all(value.map((item) => interpolateData(item, scope, typed)));
  }
  if (isObject(value)) {
    const entries = Object.entries(value).map(async ([key, item]) => [key, await interpolateData(item, scope, typed)]);
    return Object.fromEntries(await Promise.all(entries));
  }
  if (typeof value !== "string") {
    return value;
  }
  const [only = ""] = referencesIn(value);
  if (!typed || value !== `\${${only}}`) {
    return interpolate(value, scope);
  }
  const whole = await resolve(only, scope);
  return "data" in whole ? whole.data : value;
}
