import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { scaffoldDoorFlags } from "../cli/scaffold-door-flags.js";
import { llmFlags, oldFlags, respell } from "../cli/scaffold-llm-flags.js";
import { MeshError } from "../protocol/errors.js";
import { KINDS } from "../scaffold/kinds/index.js";
import { renderScaffold, writeScaffold } from "../scaffold/scaffold.js";

export default class Scaffold extends MeshCommand {
  static override summary = "Generate an agent that is ready to start.";
  static override examples = [
    "meshctl scaffold basic --name hello",
    "meshctl scaffold basic -n hello --dry-run",
    "meshctl scaffold llm-provider --vendor claude --name claude",
    "meshctl scaffold llm --name analyst --filter weather --response-format json",
  ];
  static override args = {
    kind: Args.string({
      description: "The kind of agent. Default: basic.",
      options: Object.keys(KINDS),
      ignoreStdin: true,
    }),
  };
  static override flags = {
    name: Flags.string({
      char: "n",
      summary: "The agent's name, and its folder's.",
      required: true,
      helpValue: "NAME",
    }),
    lang: Flags.string({ char: "l", summary: "The language.", default: "typescript", helpValue: "LANGUAGE" }),
    output: Flags.string({ char: "o", summary: "Where to create the folder.", default: ".", helpValue: "DIR" }),
    port: Flags.integer({
      char: "p",
      summary: "Its port. Default: 8080, or one above its siblings'.",
      min: 0,
      max: 65_535,
      helpValue: "PORT",
    }),
    description: Flags.string({ summary: "What the agent does.", helpValue: "TEXT" }),
    tags: Flags.string({ summary: "Comma-separated tags.", helpValue: "TAGS" }),
    ...scaffoldDoorFlags,
    "dry-run": Flags.boolean({ summary: "Print the files instead of writing them." }),
    "no-interactive": Flags.boolean({ hidden: true }),
    ...llmFlags,
    ...oldFlags,
  };

  async run(): Promise<void> {
    const parsed = await this.parse(Scaffold);
    const { kind, flags, notes } = respell(parsed.args.kind, parsed.flags, Object.keys(KINDS));
    for (const note of notes) this.note(note);
    if (!["typescript", "ts"].includes(flags.lang)) {
      throw new MeshError(`There is no scaffold in "${flags.lang}".`, {
        code: "UNSUPPORTED",
        hint: "Use --lang typescript.",
      });
    }
    const scaffold = await renderScaffold({ ...flags, kind });
    if (flags["dry-run"]) {
      for (const [path, content] of scaffold.files) this.print(`--- ${path}\n${content}`);
      return;
    }
    writeScaffold(scaffold);
    this.note([`Created ${scaffold.folder}. Try it:`, "", ...scaffold.nextSteps.map((step) => `  ${step}`)].join("\n"));
  }
}
