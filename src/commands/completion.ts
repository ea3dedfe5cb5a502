import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { completionScript, SHELLS, type Shell } from "../cli/completion.js";

export default class Completion extends MeshCommand {
  static override summary = "Print a script that completes commands, flags and agent names.";
  static override examples = ["source <(meshctl completion bash)", "meshctl completion fish | source"];
  static override args = { shell: Args.custom<Shell>({ options: [...SHELLS] })({ required: true, ignoreStdin: true }) };

  async run(): Promise<void> {
    const { args } = await this.parse(Completion);
    this.print(completionScript(args.shell, this.config.commands));
  }
}
