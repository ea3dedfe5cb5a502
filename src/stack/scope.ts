import { resolve } from "node:path";
import type { MeshError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { MAX_REPLICAS } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { readEnvFile } from "../system/env-file.js";
import { readTextFile } from "../system/text-file.js";
import { expandHome } from "./command.js";
import { Field } from "./field.js";
import { EDITOR_VARIABLES, type Reference, splitReferences } from "./references.js";

const UNSET_HINT = "Export it, or pass it with --env or --env-file.";

/** What reading an entry has turned up that did not end the reading. */
export interface Findings {
  /** What was passed over, for the user to know. */
  notes: string[];
  /** If this list is there, an unset variable is added to it and not thrown, so that all of them can be named. */
  unset?: MeshError[];
}

/** What gives a stack file's values their meaning: the variables, and the folder that paths start from. */
export class Scope {
  constructor(
    readonly folder: string,
    readonly variables: Env,
    /** With false the file is a client's, which may hold what is none of our business. */
    readonly strict: boolean,
    readonly findings: Findings = { notes: [] },
  ) {}

  /** The text with its `${…}` filled in. One that names an unset variable of `deferred` is left for the server. */
  text(field: Field, deferred: Env = {}): string {
    const parts = splitReferences(field).map((part) =>
      typeof part === "string" ? part : this.#fillIn(part, field, deferred),
    );
    return parts.join("");
  }

  /** The field with that text as its value, to be read as a number or a choice. */
  filled(field: Field): Field {
    return new Field(field.document, this.text(field), field.path);
  }

  /** Whether a key is to be left out, because it only passes on a variable that has no value. */
  omits(field: Field): boolean {
    const references = splitReferences(field).filter((part) => typeof part !== "string");
    return references.some(({ variable, ifUnset }) => ifUnset === "omit" && !this.#lookUp(variable));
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
    const variables = { ...Object.fromEntries(fromFiles), ...this.variables };
    const inner = new Scope(this.folder, variables, this.strict, this.findings);
    const written = owner
      .get("env")
      .entries()
      .flatMap(([name, field]) => {
        if (!/^[\w.-]+$/.test(name)) {
          field.fail("a variable's name has only letters, digits, dots, hyphens and _");
        }
        if (field.given) {
          return inner.omits(field) ? [] : [[name, inner.text(field)]];
        }
        return this.strict
          ? field.fail("it has no value", `Write "" for an empty one, or \${${name}} to pass it on.`)
          : [];
      });
    return Object.fromEntries([...fromFiles, ...written]);
  }

  #lookUp(variable: string): string | undefined {
    return Object.hasOwn(this.variables, variable) ? this.variables[variable] : undefined;
  }

  #fillIn({ variable, fallback, ifUnset, file }: Reference, field: Field, deferred: Env): string {
    if (file !== undefined) {
      return field.attempt(() => readTextFile(file, LIMITS.stackFileBytes)).trim();
    }
    const ofEditor = EDITOR_VARIABLES.get(variable);
    if (ofEditor) {
      return ofEditor(this.folder);
    }
    const set = this.#lookUp(variable);
    if (fallback !== undefined && ifUnset !== "warn") {
      return set || fallback;
    }
    if (set !== undefined) {
      return set;
    }
    if (fallback !== undefined) {
      const outcome = fallback === "" ? "counts as empty" : "stays as it is written";
      this.findings.notes.push(`${field.place}: the variable ${variable} is not set, so it ${outcome}.`);
      return fallback;
    }
    if (!Object.hasOwn(deferred, variable)) {
      const problem = field.problem(`the variable ${variable} is not set`, UNSET_HINT);
      if (!this.findings.unset) {
        throw problem;
      }
      this.findings.unset.push(problem);
    }
    return `\${${variable}}`;
  }
}
