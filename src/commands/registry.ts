import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { serveRegistry } from "../supervisor/registry-process.js";
import { readCommonConfig } from "../system/env.js";
import { createLogger, LOG_FORMATS } from "../system/log.js";

export default class Registry extends MeshCommand {
  static override summary = "Run a registry in the foreground, as a container does.";
  static override description =
    "It is set up by the environment, and logs JSON lines to stdout. With DATABASE_URL=postgres://…, any number can run side by side.";
  static override examples = ["meshctl registry run", "meshctl registry run --host 0.0.0.0 --port 8000"];
  static override args = {
    action: Args.string({
      description: "Runs it in this process.",
      options: ["run"],
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    host: Flags.string({ summary: "The address to listen on. Default: HOST, or loopback.", helpValue: "HOST" }),
    port: Flags.integer({
      summary: "Default: PORT, or that of the mesh's registry.",
      min: 0,
      max: 65_535,
      helpValue: "PORT",
    }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Registry);
    const env = {
      ...process.env,
      HOST: flags.host ?? process.env.HOST,
      PORT: flags.port?.toString() ?? process.env.PORT,
    };
    const level = flags.debug ? "debug" : readCommonConfig(env).logLevel;
    await serveRegistry(
      env,
      createLogger(level, (line) => this.print(line), LOG_FORMATS.json),
    );
  }
}
