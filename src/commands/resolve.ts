import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { candidatesView } from "../cli/explanation-views.js";
import { queryFlags } from "../cli/flags.js";
import { UnavailableError } from "../protocol/errors.js";
import { formatSelector, whyUnresolved } from "../protocol/explanation.js";
import { explainSelector, parseSelector, parseTags } from "../query/explain.js";

export default class Resolve extends MeshCommand {
  static override summary = "Show which provider a selector would get, and why not the others.";
  static override description = "Exits 1 if it would get none.";
  static override examples = [
    "meshctl resolve weather --tags +accurate,-beta",
    "meshctl resolve flights --version '>=2.0.0,<3.0.0'",
    `meshctl resolve '{"capability": "storage", "tags": [["aws", "gcp"]]}' --json`,
  ];
  static override args = {
    selector: Args.string({
      description: "A capability, * for any, or a selector in JSON.",
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...queryFlags,
    tags: Flags.string({
      summary: "Separated by commas: tag is required, +tag preferred, -tag excluded, and a|b needs either.",
      helpValue: "TAGS",
    }),
    version: Flags.string({ summary: "A constraint on the provider's version.", helpValue: "RANGE" }),
    namespace: Flags.string({
      summary: "Where to look, or * for everywhere. Default: MCP_MESH_NAMESPACE, or default.",
      helpValue: "NAME",
    }),
    entity: Flags.string({ summary: "Only providers of this entity.", helpValue: "NAME" }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Resolve);
    const { tags, version, namespace, entity } = flags;
    const fromFlags = Object.entries({ tags: tags && parseTags(tags), version, namespace, entity });
    const selector = { ...parseSelector(args.selector), ...Object.fromEntries(fromFlags.filter(([, value]) => value)) };
    const settings = this.settings(flags);
    const registry = await this.connect(settings, { insecure: flags.insecure });
    const explanation = await explainSelector(registry, selector, settings.env.MCP_MESH_NAMESPACE || "default");

    if (flags.json) {
      this.printJson(explanation);
    } else if (explanation.candidates.length > 0) {
      this.print(candidatesView(explanation));
    }
    if (!explanation.resolved) {
      throw new UnavailableError(`Nothing provides ${formatSelector(explanation.selector)}.`, {
        hint: whyUnresolved(explanation),
      });
    }
  }
}
