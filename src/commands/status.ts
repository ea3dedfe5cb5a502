import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { agentView } from "../cli/views.js";
import { MeshError } from "../protocol/errors.js";
import { byName, matchAgents } from "../query/agents.js";
import { agentJson } from "../query/shapes.js";
import { describeProcesses } from "../supervisor/records.js";

export default class Status extends MeshCommand {
  static override summary = "Show agents in detail: what they offer, and who serves their dependencies.";
  static override examples = ["meshctl status", "meshctl status planner --json"];
  static override args = {
    agent: Args.string({
      description: "A name, an id or the start of one. Default: all healthy agents.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...queryFlags,
    verbose: Flags.boolean({ summary: "Also show the processes that were started here." }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Status);
    const settings = this.settings(flags);
    const processes = describeProcesses(settings.home, settings.registryUrl).filter(
      ({ name }) => (args.agent ?? name) === name,
    );
    const failed = processes.find(({ status }) => status === "failed");
    if (failed && args.agent) {
      throw new MeshError(`${failed.name} failed: ${failed.reason}`, {
        code: "AGENT_FAILED",
        hint: `See \`meshctl logs ${failed.name}\`.`,
      });
    }
    for (const { name, status, pids, reason } of processes) {
      if (reason || flags.verbose) {
        this.note(`${name} (${[status, ...pids].join(" ")})${reason ? `: ${reason}` : ""}`);
      }
    }

    const known = await (await this.connect(settings, flags)).agents();
    const matches = args.agent ? matchAgents(known, args.agent) : byName(known);
    const healthy = matches.filter(({ status }) => status === "healthy");
    // An agent that is asked for by name is shown even when it is down: its latest run, that is.
    const agents = healthy.length > 0 || !args.agent ? healthy : matches.slice(-1);
    if (flags.json) {
      this.printJson(args.agent ? agents.map(agentJson)[0] : agents.map(agentJson));
    } else {
      this.print(agents.map((agent) => agentView(agent, known)).join("\n\n") || "No agents found");
    }
  }
}
