import { manifest } from "meshctl:assets";
import { type Command, type Interfaces, Plugin, run } from "@oclif/core";
import { COMMANDS } from "../commands/index.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { hideTokens } from "../protocol/machines.js";
import { didYouMean } from "../protocol/suggest.js";
import { asFileError, fileError } from "../system/files.js";
import { describeError } from "../system/terminal.js";
import { VERSION } from "../version.js";
import { findUnknownFlag } from "./unknown-flags.js";

const HELP_FLAGS = ["-h", "--help"];

const pjson: Interfaces.PJSON = {
  name: "meshctl",
  version: VERSION,
  description: "A service mesh for MCP agents.",
  oclif: { bin: "meshctl", topicSeparator: " ", additionalHelpFlags: ["-h"] },
};

/** oclif would look for commands on disk. This takes them from the bundle, and loads only the one that runs. */
class BundledCommands extends Plugin {
  override async load(): Promise<void> {
    Object.assign(this, { name: pjson.name, alias: pjson.name, version: VERSION, root: this.options.root });
    Object.assign(this, { pjson, manifest, type: "core", moduleType: "module", isRoot: true, valid: true, hooks: {} });
    this.commands = Object.entries(COMMANDS).map(([id, load]) => {
      const command = manifest.commands[id] as Command.Cached;
      return { ...command, usage: usageOf(command), load: async () => Object.assign((await load()).default, { id }) };
    });
  }
}

/** oclif's own line lists every flag, and garbles those that exclude several others. */
function usageOf({ args, strict }: Command.Cached): string {
  const words = Object.values(args).map(({ name, required }) => {
    const word = name.toUpperCase() + (strict ? "" : "...");
    return required ? word : `[${word}]`;
  });
  return [...words, "[FLAGS]"].join(" ");
}

/** Runs a command line. A failure is printed, and sets the exit status. */
export async function runCli(given: string[]): Promise<void> {
  // In place of oclif's listener, which throws.
  process.stdout.removeAllListeners("error").on("error", onOutputError);
  const argv = given[0] === "help" ? [...given.slice(1), "--help"] : given;
  const [id = "", ...args] = argv;
  try {
    if (argv.length > 0) {
      checkCommand(id);
    }
    const words = args.flatMap((arg) => spellOut(id, arg));
    checkFlags(id, words);
    const root = process.cwd();
    const plugin = new BundledCommands({ root, isRoot: true });
    await plugin.load();
    const options = { root, pjson, plugins: new Map([[pjson.name, plugin]]), userPlugins: false, devPlugins: false };
    await run(argv.length === 0 ? [] : [id, ...words], options);
  } catch (error) {
    process.stderr.write(`${describeError(asUsageError(id, asFileError(error)), argv.includes("--debug"))}\n`);
    process.exitCode = 1;
  }
}

function checkCommand(id: string): void {
  if (Object.hasOwn(COMMANDS, id) || HELP_FLAGS.includes(id)) {
    return;
  }
  if (id.startsWith("-")) {
    throw new MeshError(`unknown flag "${id.split("=")[0]}"`, {
      code: "USAGE",
      hint: "Flags go after the command. `meshctl --help` lists the commands.",
    });
  }
  const hint = didYouMean(id, Object.keys(COMMANDS)) ?? "`meshctl --help` lists the commands.";
  throw new MeshError(`unknown command "${id}"`, { code: "USAGE", hint });
}

function checkFlags(id: string, words: string[]): void {
  const command = manifest.commands[id];
  if (!command || words.some((word) => HELP_FLAGS.includes(word))) {
    return;
  }
  const flags = Object.values(command.flags);
  const unknown = findUnknownFlag(words, flags);
  if (unknown === undefined) {
    return;
  }
  const names = flags.map(({ name }) => `--${name}`);
  const meant = unknown.length > 2 ? didYouMean(unknown, names) : undefined;
  const hint = meant ? `${meant} ${usageHint(id)}` : usageHint(id);
  throw new MeshError(`unknown flag "${unknown}"`, { code: "USAGE", hint });
}

function usageHint(id: string): string {
  return `\`meshctl ${id} --help\` shows the usage.`;
}

/** A reader such as `head` may leave early, which is no failure. A command that keeps running is told to stop. */
function onOutputError(error: NodeJS.ErrnoException): void {
  if (error.code !== "EPIPE" && !process.exitCode) {
    process.stderr.write(`${describeError(fileError("write", "the output", error))}\n`);
    process.exitCode = 1;
  }
  if (!process.emit("SIGHUP", "SIGHUP")) {
    process.exit(error.code === "EPIPE" ? 0 : 1);
  }
}

/** MCP Mesh's CLI takes `--flag=false`, and `--tools=NAME` beside a bare `--tools`. oclif takes neither. */
function spellOut(id: string, arg: string): string[] {
  const [, name = "", value] = /^--([\w-]+)=(.*)$/s.exec(arg.replace(/^-t=/, "--tools=")) ?? [];
  const flag = manifest.commands[id]?.flags[name];
  if (flag?.type !== "boolean") {
    return [arg];
  }
  if (name === "tools") {
    return value === "all" ? ["--tools"] : [`--tool=${value}`];
  }
  // Node's own flags take the port in this way.
  if (name.startsWith("inspect") && /^((127\.0\.0\.1|localhost):)?\d+$/.test(value ?? "")) {
    return [`--${name}`, `--inspect-port=${value?.split(":").at(-1)}`];
  }
  if (value === "true") {
    return [`--${name}`];
  }
  if (value === "false") {
    return flag.allowNo ? [`--no-${name}`] : [];
  }
  const takes = name.startsWith("inspect") ? "a port, which it opens on 127.0.0.1 only" : "true or false";
  throw new MeshError(`--${name} takes ${takes}, or no value.`, { code: "USAGE" });
}

function asUsageError(id: string, error: unknown): unknown {
  if (!(error instanceof Error && "oclif" in error) && !messageOf(error).startsWith("Parsing --")) {
    return error;
  }
  const message = messageOf(error)
    .replace(/\s*See more help with --help/g, "")
    .replace(/ *\n\t/g, ": ")
    .replace(/^The following errors? occurred:\s*/, "")
    .replace(/(--[\w-]+)\S* cannot also be provided when using/g, "$1 cannot be used with")
    .replace(/All of the following must be provided when using (\S+): /g, "$1 needs ")
    // For a command that takes no argument, oclif reads one as part of the command's name.
    .replace(/^command \w+:(.*) not found$/s, "Unexpected argument: $1");
  return new MeshError(hideTokens(message), { code: "USAGE", hint: usageHint(id) });
}
