import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags, registryFlags } from "../cli/flags.js";
import { portOf } from "../protocol/addresses.js";
import { messageOf } from "../protocol/errors.js";
import { isPostgres, locationOf, readDatabase } from "../registry/database.js";
import { registryFile } from "../system/home.js";
import { printable } from "../system/terminal.js";
import { VERSION } from "../version.js";

export default class Config extends MeshCommand {
  static override summary = "Show the settings in force, or the path of the settings file.";
  static override examples = ["meshctl config show", "meshctl config path"];
  static override args = { what: Args.string({ options: ["show", "path"], default: "show", ignoreStdin: true }) };
  static override flags = {
    ...registryFlags,
    json: queryFlags.json,
    format: Flags.string({ summary: "The form of `show`.", options: ["yaml", "json"], default: "yaml" }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Config);
    const { env, home, file, registryUrl, logLevel, startupSeconds, shutdownSeconds } = this.settings(flags);
    const json = flags.json || flags.format === "json";
    if (args.what === "path") {
      return json ? this.printJson({ path: file }) : this.print(file);
    }

    const url = new URL(registryUrl);
    const shown = {
      registry_url: registryUrl,
      registry_host: url.hostname,
      registry_port: portOf(url),
      db_path: shownDatabase(env.DATABASE_URL) ?? registryFile(home, portOf(url)),
      log_level: logLevel.toUpperCase(),
      debug_mode: logLevel === "debug",
      startup_timeout: startupSeconds,
      shutdown_timeout: shutdownSeconds,
      state_dir: home.root,
      version: VERSION,
    };
    if (json) {
      return this.printJson(shown);
    }
    const scalar = (value: unknown): string =>
      /^[\w/][\w./:-]*$/.test(String(value)) ? String(value) : JSON.stringify(value);
    for (const [key, value] of Object.entries(shown)) {
      this.print(printable(`${key}: ${scalar(value)}`));
    }
  }
}

/** A URL loses its credentials and options. A value that the registry would refuse may hold them anywhere. */
function shownDatabase(given: string | undefined): string | undefined {
  if (!given?.trim()) {
    return undefined;
  }
  try {
    const database = readDatabase(given);
    return isPostgres(database) ? `postgres://${locationOf(database.settings)}` : database;
  } catch (error) {
    return `(${messageOf(error)})`;
  }
}
