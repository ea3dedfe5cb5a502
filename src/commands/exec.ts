import { resolve } from "node:path";
import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { readBytes } from "../system/files.js";

export default class Exec extends MeshCommand {
  static override summary = "Run a TypeScript file, such as a test, with meshctl supplied.";
  static override description = "It starts no registry and no supervisor. The exit status is the file's own.";
  static override examples = ["meshctl exec src/index.test.ts"];
  static override strict = false;
  static override args = {
    file: Args.string({ description: "The file. Its own arguments follow --.", required: true, ignoreStdin: true }),
  };

  async run(): Promise<void> {
    const { args, argv } = await this.parse(Exec);
    // For the error, if it cannot be read.
    readBytes(args.file);
    const { hostAgent } = await import("../supervisor/preload/host.js");
    await hostAgent(resolve(args.file), argv.slice(1).map(String));
  }
}
