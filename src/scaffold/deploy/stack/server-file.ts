import { existsSync } from "node:fs";
import { basename, isAbsolute, resolve } from "node:path";
import { splitCommand } from "../../../stack/command.js";
import { Field } from "../../../stack/field.js";
import { type Reference, splitReferences, type Value } from "../../../stack/references.js";
import { readServer } from "../../../stack/servers.js";
import { isInside, pathFrom } from "../paths.js";
import { namesInEnvFiles, type StackContext } from "./environment.js";
import { type Portable, PortableWriter } from "./portable.js";
import { literalOf, writeValue } from "./values.js";

export interface PortableServer extends Portable {
  /** A stdio server's command and arguments. */
  words: Value[];
  url: Value | undefined;
}

export function makePortable(name: string, server: Field, boundary: string, context: StackContext): PortableServer {
  if (!server.get("command").given === !server.get("url").given) {
    server.fail("expected either a command or a url");
  }
  const writer = new PortableWriter(name, context);
  const own = server.get("url").given ? copyHttp(server, writer) : copyStdio(server, writer, boundary, context);
  const type = server.get("type").given && writer.copy(server.get("type"));
  const choices = { tools: writer.copy(server.get("tools")), questions: writer.copy(server.get("questions")) };
  const entry = { ...own.entry, type, ...choices, ...writer.copyMember(server) };
  readServer(name, new Field(server.document, entry, server.path), writer.trialScope([own.url ?? []]));
  return { ...own, entry, references: writer.references };
}

type Copied = Omit<PortableServer, "references">;

function copyHttp(server: Field, writer: PortableWriter): Copied {
  const url = writer.withoutSecret(server.get("url"), "url", splitReferences(server.get("url")));
  const settings = server.get("oauth").given?.entries();
  const oauth = settings?.map(([key, field]) => [
    key,
    key === "clientSecret" && field.given ? writer.copySecret(field, key) : writer.copy(field),
  ]);
  const headers = writer.writeMap(writer.readMap(server.get("headers")));
  return { entry: { url: writer.write(url), headers, oauth: oauth && Object.fromEntries(oauth) }, words: [], url };
}

function copyStdio(server: Field, writer: PortableWriter, boundary: string, context: StackContext): Copied {
  const { folder } = context.scope;
  const { references } = writer;
  const line = readCommandLine(server, folder);
  const words = line.words.map((word, position) => {
    const moved = relocate(word, folder, boundary);
    return writer.withoutSecret(server, labelOf(line.words, position), moved, `arg_${position}`);
  });
  const fromFiles = namesInEnvFiles(server, context).map((variable): [string, Value] => [variable, [{ variable }]]);
  const assigned = line.env.map(([key, value]): [string, Value] => [key, writer.withoutSecret(server, key, value)]);
  const env = writer.writeMap([...new Map([...fromFiles, ...writer.readMap(server.get("env")), ...assigned])]);
  // An argument may name a variable of the server's own `env`, which the server fills in.
  const fromEnv = references.length;
  const [command, ...args] = words.map((word) => writer.write(word));
  references.push(...references.splice(fromEnv).filter(({ variable }) => !Object.hasOwn(env ?? {}, variable)));
  const cwd = server.get("cwd").given && writeValue([pathFrom(folder, context.scope.path(server.get("cwd")))]);
  return { entry: { command, args, cwd, env }, words, url: undefined };
}

/** `command` may be a whole command line, which can start with variables. */
function readCommandLine(server: Field, folder: string): { words: Value[]; env: [string, Value][] } {
  const field = server.get("command");
  const command = splitReferences(field);
  const args = server
    .get("args")
    .items()
    .map((arg) => splitReferences(arg));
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
