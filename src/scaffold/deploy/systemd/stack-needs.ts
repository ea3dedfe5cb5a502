import { existsSync } from "node:fs";
import { isObject } from "../../../protocol/json.js";
import type { Field } from "../../../stack/field.js";
import { splitReferences } from "../../../stack/references.js";
import { Scope } from "../../../stack/scope.js";
import { failAsEmpty, readStackDocument } from "../../../stack/stack-document.js";
import { readEnvFile } from "../../../system/env-file.js";
import { literalOf, referencesIn } from "../stack/values.js";

/** What a stack takes from the shell that starts it, and so must get from elsewhere as a service. */
export interface StackNeeds {
  /** The variables that it refers to and does not set. */
  variables: string[];
  /** The programs of its servers that are looked for on the PATH. */
  programs: string[];
}

export function readStackNeeds(file: string): StackNeeds {
  const document = readStackDocument(file);
  const { root, folder, strict, agents, servers, apis } = document;
  const enabled = [...servers, ...apis].map(({ read }) => read([]));
  const entries = [...agents, ...enabled];
  if (entries.length === 0) {
    failAsEmpty(document);
  }

  const scope = new Scope(folder, {}, strict);
  const shared = strict
    ? [
        ...namesInEnvFiles(root, scope),
        ...root
          .get("env")
          .entries()
          .map(([name]) => name),
      ]
    : [];
  const ofStack = strict ? without(requiredIn(root.get("env")), namesInEnvFiles(root, scope)) : [];
  const ofEntries = entries.flatMap((entry) => without(requiredIn(entry), [...shared, ...ownNames(entry, scope)]));
  return { variables: [...new Set([...ofStack, ...ofEntries])], programs: enabled.flatMap(programOf) };
}

function without(names: string[], known: string[]): string[] {
  return names.filter((name) => !known.includes(name));
}

/** The variables without a fallback in a value, at any depth. */
function requiredIn(field: Field): string[] {
  if (Array.isArray(field.value)) {
    return field.items().flatMap(requiredIn);
  }
  if (isObject(field.value)) {
    return field.entries().flatMap(([, inner]) => requiredIn(inner));
  }
  const references = field.given ? referencesIn(splitReferences(field)) : [];
  return references.filter(({ fallback }) => fallback === undefined).map(({ variable }) => variable);
}

/** The variables that an entry sets, except those that its `env` passes on from outside. */
function ownNames(entry: Field, scope: Scope): string[] {
  const env = entry.get("env");
  const written = env.entries().map(([name]) => name);
  return [...namesInEnvFiles(entry, scope), ...without(written, requiredIn(env))];
}

/** A file that is missing, or whose path has a variable, may well be there when the service starts. */
function namesInEnvFiles(owner: Field, scope: Scope): string[] {
  const fields = owner.get("envFile").oneOrMore();
  const paths = fields.filter((field) => requiredIn(field).length === 0).map((field) => scope.path(field));
  return paths.filter((path) => existsSync(path)).flatMap((path) => Object.keys(readEnvFile(path)));
}

function programOf(server: Field): string[] {
  const command = server.get("command").given;
  const [first = ""] = command ? splitReferences(command) : [];
  const program = /^[\w.+-]+(?= |$)/.exec(literalOf([first]) ?? "");
  return program ? [program[0]] : [];
}
