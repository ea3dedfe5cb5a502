import { manifest } from "meshctl:assets";
import { type Command, Config, type Interfaces, Plugin, run } from "@oclif/core";
import { COMMANDS } from "../commands/index.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";
import { asFileError, fileError } from "../system/files.js";
import { describeError } from "../system/terminal.js";
import { VERSION } from "../version.js";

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
    if (argv.length > 0 && !Object.hasOwn(COMMANDS, id) && !["-h", "--help"].includes(id)) {
      const hint = didYouMean(id, Object.keys(COMMANDS)) ?? "`meshctl --help` lists the commands.";
      throw new MeshError(`unknown command "${id}"`, { code: "USAGE", hint });
    }
    const root = process.cwd();
    const plugin = new BundledCommands({ root, isRoot: true });
    await plugin.load();
    const config = new Config({
      root,
      pjson,
      plugins: new Map([[pjson.name, plugin]]),
      userPlugins: false,
      devPlugins: false,
    });
    await config.load();
    await run(argv.length === 0 ? [] : [id, ...args.flatMap((arg) => spellOut(id, arg))], config);
  } catch (error) {
    process.stderr.write(`${describeError(asUsageError(id, asFileError(error)), argv.includes("--debug"))}\n`);
    process.exitCode = 1;
  }
}

/** A reader such as `head` may leave early, which is no failure. A command that keeps running is told to stop. */
function onOutputError(error: NodeJS.ErrnoException): void {
  if (error.code !== "EPIPE" && !process.exitCode) {
    process.stderr.write(`${describeError(fileError("write", "the output", error))}\n`);
    process.exitCode = 1;
  }
  if (!process.emit("SIGHUP", "SIGHUP")) process.exit(error.code === "EPIPE" ? 0 : 1);
}

/** MCP Mesh's CLI takes `--flag=false`, and `--tools=NAME` beside a bare `--tools`. oclif takes neither. */
function spellOut(id: string, arg: string): string[] {
  const [, name = "", value] = /^--([\w-]+)=(.*)$/s.exec(arg.replace(/^-t=/, "--tools=")) ?? [];
  const flag = manifest.commands[id]?.flags[name];
  if (flag?.type !== "boolean") return [arg];
  if (name === "tools") return value === "all" ? ["--tools"] : [`--tool=${value}`];
  if (value === "true") return [`--${name}`];
  if (value === "false") return flag.allowNo ? [`--no-${name}`] : [];
  throw new MeshError(`--${name} takes true or false, or no value.`, { code: "USAGE" });
}

function asUsageError(id: string, error: unknown): unknown {
  if (!(error instanceof Error && "oclif" in error) && !messageOf(error).startsWith("Parsing --")) return error;
  const message = messageOf(error)
    .replace(/\s*See more help with --help/g, "")
    .replace(/ *\n\t/g, ": ");
  const [, typed] = /Nonexistent flags?: --([\w-]+)/.exec(message) ?? [];
  const meant =
    typed &&
    didYouMean(
      `--${typed}`,
      Object.keys(manifest.commands[id]?.flags ?? {}).map((name) => `--${name}`),
    );
  return new MeshError(message, {
    code: "USAGE",
    hint: `${meant ? `${meant} ` : ""}\`meshctl ${id} --help\` shows the usage.`,
  });
}
