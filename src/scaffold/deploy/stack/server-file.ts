import { existsSync } from "node:fs";
import { basename, isAbsolute, resolve } from "node:path";
import { splitCommand } from "../../../stack/command.js";
import { Field } from "../../../stack/field.js";
import { type Reference, Scope, splitReferences, type Value } from "../../../stack/scope.js";
import { readServer } from "../../../stack/servers.js";
import { isInside, pathFrom } from "../paths.js";
import { namesInEnvFiles, type StackContext, secretWarning } from "./environment.js";
import { holdsSecret, literalOf, referencesIn, writeValue } from "./values.js";

/** A server of a stack file, in a form that may be committed and works in a container. */
export interface PortableServer {
  /** Its keys and values, for a stack file of its own. */
  entry: Record<string, unknown>;
  /** The variables that those refer to. */
  references: Reference[];
  /** A stdio server's command and arguments. */
  words: Value[];
  url: Value | undefined;
}

/** Each secret that is written out becomes a reference to a variable that starts with the server's name. */
export function makePortable(name: string, server: Field, boundary: string, context: StackContext): PortableServer {
  if (!server.get("command").given === !server.get("url").given) {
    server.fail("expected either a command or a url");
  }
  const references: Reference[] = [];
  const write = (value: Value): string => {
    references.push(...referencesIn(value));
    return writeValue(value);
  };
  const withoutSecret = (field: Field, label: string, value: Value, suffix = label): Value => {
    if (!holdsSecret(label, value)) {
      return value;
    }
    const variable = `${name}_${suffix}`.toUpperCase().replace(/\W+/g, "_").replace(/^\d/, "_$&");
    context.warnings.push(secretWarning(field, variable));
    return [{ variable }];
  };
  const readMap = (key: string): [string, Value][] =>
    server
      .get(key)
      .entries()
      .filter(([, field]) => field.given)
      .map(([label, field]) => [label, withoutSecret(field, label, splitReferences(field))]);
  const writeMap = (pairs: [string, Value][]): Record<string, string> | undefined =>
    pairs.length > 0 ? Object.fromEntries(pairs.map(([key, value]) => [key, write(value)])) : undefined;
  const copyText = (field: Field): string | undefined => field.given && write(splitReferences(field));
  const copyList = (field: Field): unknown => (field.given ? field.items().map(copyText) : field.value);
  const common = {
    type: copyText(server.get("type")),
    namespace: copyText(server.get("namespace")),
    tags: copyList(server.get("tags")),
    allow: copyList(server.get("allow")),
  };

  if (server.get("url").given) {
    const url = withoutSecret(server.get("url"), "url", splitReferences(server.get("url")));
    const entry = { url: write(url), headers: writeMap(readMap("headers")), ...common };
    return { entry, references, words: [], url };
  }

  const { folder } = context.scope;
  const line = readCommandLine(server, folder);
  const words = line.words.map((word, position) => {
    const moved = relocate(word, folder, boundary);
    return withoutSecret(server, labelOf(line.words, position), moved, `arg_${position}`);
  });
  const fromFiles = namesInEnvFiles(server, context).map((variable): [string, Value] => [variable, [{ variable }]]);
  const assigned = line.env.map(([key, value]): [string, Value] => [key, withoutSecret(server, key, value)]);
  const env = [...new Map([...fromFiles, ...readMap("env"), ...assigned])];
  const written = writeMap(env);
  // An argument may name a variable of the server's own `env`, which the server fills in.
  const fromEnv = references.length;
  const [command, ...args] = words.map(write);
  const fromArgs = references.splice(fromEnv).filter(({ variable }) => !Object.hasOwn(written ?? {}, variable));
  const cwd = server.get("cwd").given && writeValue([pathFrom(folder, context.scope.path(server.get("cwd")))]);
  const entry = { command, args, cwd, env: written, ...common };
  return { entry, references: [...references, ...fromArgs], words, url: undefined };
}

/** Reads it as its container will, so that a mistake shows now. The variables are not known yet, and get made-up values. */
export function checkPortable({ entry, references, url }: PortableServer, original: Field, folder: string): void {
  const [start] = url ?? [];
  const unknown = references.filter(({ fallback }) => fallback === undefined);
  const variables = unknown.map((reference) => [reference.variable, reference === start ? "https://host" : "1"]);
  const field = new Field(original.document, entry, original.path);
  readServer("server", field, new Scope(folder, Object.fromEntries(variables), true), []);
}

/** `command` may be a whole command line, which can start with variables. */
function readCommandLine(server: Field, folder: string): { words: Value[]; env: [string, Value][] } {
  const field = server.get("command");
  const command = splitReferences(field);
  const args = server.get("args").items().map(splitReferences);
  const text = field.text().trim();
  if (args.length > 0 || !/\s/.test(text) || existsSync(resolve(folder, text))) {
    return { words: [command, ...args], env: [] };
  }
  // While the line is split into words, a reference stands in it as its number between two NULs.
  const bare = [...text.matchAll(/\$(\w+)/g)].map(([, variable = ""]) => ({ variable }));
  const references = [...command.filter((part) => typeof part !== "string"), ...bare];
  const mark = (reference: Reference): string => `\0${references.indexOf(reference)}\0`;
  const marked = command.map((part) => (typeof part === "string" ? part : mark(part)));
  const variables = Object.fromEntries(bare.map((reference) => [reference.variable, mark(reference)]));
  const restore = (word: string): Value =>
    word
      .split("\0")
      .map((part, position) => (position % 2 === 0 ? part : (references[Number(part)] ?? "")))
      .filter((part) => part !== "");
  const split = field.attempt(() => splitCommand(marked.join(""), variables));
  return {
    words: [split.command, ...split.args].map(restore),
    env: Object.entries(split.env).map(([name, value]) => [name, restore(value)]),
  };
}

/** The flag that an argument is the value of, as in `--token VALUE`, `--token=VALUE` and `TOKEN=VALUE`. */
function labelOf(words: Value[], position: number): string {
  const [word, previous] = [position, position - 1].map((index) => literalOf(words[index] ?? []) ?? "");
  const own = /^([\w-]+)[=:]./.exec(word ?? "")?.[1];
  const isValue = /^-[\w-]+$/.test(previous ?? "") && !word?.startsWith("-");
  return own ?? (isValue ? (previous ?? "") : "");
}

/** An absolute path into the project is another in the image, and Node has its own there. */
function relocate(word: Value, folder: string, boundary: string): Value {
  const path = literalOf(word) ?? "";
  if (!isAbsolute(path)) {
    return word;
  }
  if (isInside(boundary, path)) {
    return [{ variable: "workspaceFolder" }, `/${pathFrom(folder, path)}`];
  }
  return /\/bin\/(node|npm|npx)$/.test(path) ? [basename(path)] : word;
}
