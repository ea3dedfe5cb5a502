import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { VERSION } from "../version.js";

export default class Version extends MeshCommand {
  static override summary = "Show the version of meshctl.";
  static override examples = ["meshctl version --json"];
  static override flags = { json: queryFlags.json };

  async run(): Promise<void> {
    const { flags } = await this.parse(Version);
    if (!flags.json) {
      return this.print(`meshctl version v${VERSION}`);
    }
    this.printJson({ version: VERSION, node: process.versions.node, platform: `${process.platform}-${process.arch}` });
  }
}
