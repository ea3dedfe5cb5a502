import { Args } from "@oclif/core";
import { AgentCommand } from "../cli/agent-command.js";
import { registryFlags } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { counted } from "../protocol/plural.js";
import { instruct } from "../supervisor/control.js";
import { MAX_REPLICAS } from "../supervisor/plan.js";

export default class Scale extends AgentCommand {
  static override summary = "Change how many replicas of an agent run.";
  static override description = "A replica that is no longer wanted leaves the mesh, finishes its calls, and ends.";
  static override examples = ["meshctl scale weather 4"];
  static override args = {
    name: Args.string({ description: "An agent that was started here.", required: true, ignoreStdin: true }),
    replicas: Args.string({ description: `From 1 to ${MAX_REPLICAS}.`, required: true, ignoreStdin: true }),
  };
  static override flags = registryFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Scale);
    const replicas = /^\d+$/.test(args.replicas) ? Number(args.replicas) : Number.NaN;
    if (!(replicas >= 1 && replicas <= MAX_REPLICAS)) {
      throw new MeshError(`Expected a number of replicas from 1 to ${MAX_REPLICAS}, not "${args.replicas}".`, {
        code: "USAGE",
        hint: replicas === 0 ? `To run none, use \`meshctl stop ${args.name}\`.` : undefined,
      });
    }
    const settings = this.settings(flags);
    for (const record of this.records(settings, [args.name])) {
      const losses = await instruct(await this.supervised(settings.home, record), "scale", { replicas });
      this.note(`${record.name} has ${counted(replicas, "replica")}`);
      this.warnOfLosses(record.name, losses);
    }
  }
}
