import { homedir } from "node:os";
import { basename, resolve, sep } from "node:path";
import { MAX_REPLICAS } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { readEnvFile } from "../system/env-file.js";
import { expandHome } from "./command.js";
import type { Field } from "./field.js";

const REFERENCE = /\$(\$?)\{([^{}]*)\}/g;
const VARIABLE = /^(?:env:)?([A-Za-z_]\w*)(?::-(.*))?$/s;

/** VS Code's variables, each of which is given the stack's folder. */
const EDITOR_VARIABLES = new Map<string, (folder: string) => string>([
  ["workspaceFolder", (folder) => folder],
  ["workspaceFolderBasename", (folder) => basename(folder)],
  ["userHome", () => homedir()],
  ["pathSeparator", () => sep],
  ["/", () => sep],
]);

/** A `${…}` in a value. */
export interface Reference {
  variable: string;
  fallback?: string;
}

/** The text and the references that a value is made of, in order. */
export type Value = (string | Reference)[];

export function isEditorVariable(name: string): boolean {
  return EDITOR_VARIABLES.has(name);
}

/** A value as it is written, with no variable filled in. */
export function splitReferences(field: Field): Value {
  const text = field.text();
  const parts: Value = [];
  let position = 0;
  for (const { 0: whole, 1: escaped, 2: written = "", index } of text.matchAll(REFERENCE)) {
    parts.push(text.slice(position, index), escaped ? whole.slice(1) : readReference(written, field));
    position = index + whole.length;
  }
  return [...parts, text.slice(position)].filter((part) => part !== "");
}

function readReference(written: string, field: Field): Reference {
  if (isEditorVariable(written)) {
    return { variable: written };
  }
  // VS Code would prompt for an input. Here it comes from the variable of its name.
  const input = /^input:(.+)$/.exec(written)?.[1]?.toUpperCase().replace(/\W/g, "_");
  const [, variable = input, fallback] = VARIABLE.exec(written) ?? [];
  if (variable === undefined) {
    field.fail("what stands in its braces is not a variable's name", "Write $${ for a literal ${.");
  }
  return { variable, fallback };
}

/** What gives a stack file's values their meaning: the variables, and the folder that paths start from. */
export class Scope {
  constructor(
    readonly folder: string,
    readonly variables: Env,
    /** With false the file is a client's, which may hold what is none of our business. */
    readonly strict: boolean,
  ) {}

  /** The text with its `${…}` filled in. One that names an unset variable of `deferred` is left for the server. */
  text(field: Field, deferred: Env = {}): string {
    const parts = splitReferences(field).map((part) =>
      typeof part === "string" ? part : this.#fillIn(part, field, deferred),
    );
    return parts.join("");
  }

  path(field: Field): string {
    return resolve(this.folder, expandHome(this.text(field) || field.fail("expected a path")));
  }

  replicas(owner: Field): number | undefined {
    const field = owner.get("replicas").given;
    if (!field) {
      return undefined;
    }
    const text = this.text(field);
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_REPLICAS) {
      return Number(text);
    }
    return field.fail(`expected a whole number from 1 to ${MAX_REPLICAS}`);
  }

  /** The variables that an `envFile` and an `env` set, the latter on top. */
  env(owner: Field): Record<string, string> {
    const fromFiles = owner
      .get("envFile")
      .oneOrMore()
      .flatMap((field) => {
        const path = this.path(field);
        return Object.entries(field.attempt(() => readEnvFile(path)));
      });
    const inner = new Scope(this.folder, { ...Object.fromEntries(fromFiles), ...this.variables }, this.strict);
    const written = owner
      .get("env")
      .entries()
      .flatMap(([name, field]) => {
        if (!/^[\w.-]+$/.test(name)) {
          field.fail("a variable's name has only letters, digits, dots, hyphens and _");
        }
        if (field.given) {
          return [[name, inner.text(field)]];
        }
        return this.strict
          ? field.fail("it has no value", `Write "" for an empty one, or \${${name}} to pass it on.`)
          : [];
      });
    return Object.fromEntries([...fromFiles, ...written]);
  }

  #fillIn({ variable, fallback }: Reference, field: Field, deferred: Env): string {
    const ofEditor = EDITOR_VARIABLES.get(variable);
    if (ofEditor) {
      return ofEditor(this.folder);
    }
    const set = Object.hasOwn(this.variables, variable) ? this.variables[variable] : undefined;
    if (fallback !== undefined) {
      return set || fallback;
    }
    if (set !== undefined) {
      return set;
    }
    if (Object.hasOwn(deferred, variable)) {
      return `\${${variable}}`;
    }
    return field.fail(`the variable ${variable} is not set`, `Export it, or pass it with --env or --env-file.`);
  }
}
