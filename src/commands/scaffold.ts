import { join } from "node:path";
import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { deployFlags } from "../cli/scaffold-deploy-flags.js";
import { agentFlags, oldFlags } from "../cli/scaffold-flags.js";
import { respell } from "../cli/scaffold-spellings.js";
import { needsWizard, runWizard } from "../cli/scaffold-wizard.js";
import { readConfig } from "../scaffold/config.js";
import { DECLARATIONS_FILE, writeDeclarations } from "../scaffold/declarations.js";
import { type DeploymentRequest, planDeployment, writeDeployment } from "../scaffold/deploy/deploy.js";
import { KINDS } from "../scaffold/kinds/index.js";
import { type Scaffold as Rendered, renderScaffold, writeScaffold } from "../scaffold/scaffold.js";
import { printable } from "../system/terminal.js";

export default class Scaffold extends MeshCommand {
  static override summary = "Generate an agent that is ready to start.";
  static override description = "On a terminal, it asks what to generate if it is given no name.";
  static override examples = [
    "meshctl scaffold basic --name hello",
    "meshctl scaffold api --name shop --lang python --dry-run",
    "meshctl scaffold llm-provider --vendor claude --name claude",
    "meshctl scaffold llm --name analyst --filter weather --response-format json",
    "meshctl scaffold --config scaffold.yaml",
    "meshctl scaffold --compose --observability",
    "meshctl scaffold --compose --tls",
    "meshctl scaffold --helm",
    "meshctl scaffold --systemd --stack mesh.yaml",
  ];
  static override args = {
    kind: Args.string({
      description: "The kind of agent. Default: basic.",
      options: Object.keys(KINDS),
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...agentFlags,
    ...oldFlags,
    ...deployFlags,
    config: Flags.string({ summary: "A YAML file that describes the agent. Flags win over it.", helpValue: "FILE" }),
    output: Flags.string({ char: "o", summary: "The folder to write into.", default: ".", helpValue: "DIR" }),
    "dry-run": Flags.boolean({ summary: "Print the files instead of writing them." }),
    force: Flags.boolean({ summary: "Write over files that exist." }),
    "no-interactive": Flags.boolean({ summary: "Ask nothing, even on a terminal." }),
    types: Flags.boolean({
      summary: `Write only ${DECLARATIONS_FILE}, which gives an editor the types of this meshctl.`,
      exclusive: [...Object.keys({ ...agentFlags, ...deployFlags }), "config", "dry-run"],
    }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Scaffold);
    if (flags.types) {
      return this.note(`Wrote ${writeDeclarations(flags.output, flags.force)}.`);
    }
    if (Object.keys(deployFlags).some((flag) => flag in flags)) {
      return this.#deploy({ ...flags, ...args });
    }

    const { options: given, notes } = respell(args.kind, flags);
    for (const note of notes) {
      this.note(note);
    }
    let options = { ...(flags.config === undefined ? {} : readConfig(flags.config)), ...given };
    if (!flags["no-interactive"] && needsWizard(options)) {
      options = await runWizard(options, flags.force);
    }

    const scaffold = await renderScaffold(options);
    for (const note of scaffold.notes) {
      this.note(note);
    }
    if (flags["dry-run"]) {
      return this.#preview(scaffold);
    }
    writeScaffold(scaffold, flags.force);
    this.note(scaffold.instructions);
  }

  async #deploy(request: DeploymentRequest & { "dry-run": boolean }): Promise<void> {
    const deployment = await planDeployment(request, process.env);
    if (request["dry-run"]) {
      this.#preview(deployment.changes);
      for (const warning of deployment.warnings) {
        this.note(warning);
      }
    } else {
      this.note(writeDeployment(deployment));
    }
  }

  #preview({ folder, files }: Pick<Rendered, "folder" | "files">): void {
    for (const [path, content] of files) {
      const shown = typeof content === "string" && path !== DECLARATIONS_FILE;
      this.print(
        printable(`--- ${join(folder, path)}\n${shown ? content : `(${Buffer.byteLength(content)} bytes)\n`}`),
      );
    }
  }
}
