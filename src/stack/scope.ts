import { homedir } from "node:os";
import { basename, resolve, sep } from "node:path";
import type { Env } from "../system/env.js";
import { readEnvFile } from "../system/env-file.js";
import { expandHome } from "./command.js";
import type { Field } from "./field.js";

const REFERENCE = /\$(\$?)\{([^{}]*)\}/g;
const VARIABLE = /^(?:env:)?([A-Za-z_]\w*)(?::-(.*))?$/s;
const MAX_REPLICAS = 256;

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
    return field.text().replace(REFERENCE, (whole, escaped: string, reference: string) => {
      if (escaped) return whole.slice(1);
      const value = this.#editorValue(reference);
      if (value !== undefined) return value;
      // VS Code would prompt for an input. Here it comes from the variable of its name.
      const input = /^input:(.+)$/.exec(reference)?.[1]?.toUpperCase().replace(/\W/g, "_");
      const [, name = input, fallback] = VARIABLE.exec(reference) ?? [];
      if (name === undefined)
        field.fail("what stands in its braces is not a variable's name", "Write $${ for a literal ${.");
      const set = Object.hasOwn(this.variables, name) ? this.variables[name] : undefined;
      if (fallback !== undefined) return set || fallback;
      if (set !== undefined) return set;
      if (Object.hasOwn(deferred, reference)) return whole;
      return field.fail(`the variable ${name} is not set`, `Export it, or pass it with --env or --env-file.`);
    });
  }

  path(field: Field): string {
    return resolve(this.folder, expandHome(this.text(field) || field.fail("expected a path")));
  }

  replicas(owner: Field): number | undefined {
    const field = owner.get("replicas").given;
    if (!field) return undefined;
    const text = this.text(field);
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_REPLICAS) return Number(text);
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
        if (!/^[\w.-]+$/.test(name)) field.fail("a variable's name has only letters, digits, dots, hyphens and _");
        if (field.given) return [[name, inner.text(field)]];
        return this.strict
          ? field.fail("it has no value", `Write "" for an empty one, or \${${name}} to pass it on.`)
          : [];
      });
    return Object.fromEntries([...fromFiles, ...written]);
  }

  #editorValue(name: string): string | undefined {
    if (name === "workspaceFolder") return this.folder;
    if (name === "workspaceFolderBasename") return basename(this.folder);
    if (name === "userHome") return homedir();
    return name === "pathSeparator" || name === "/" ? sep : undefined;
  }
}
