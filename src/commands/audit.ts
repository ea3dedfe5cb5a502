import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { needView } from "../cli/explanation-views.js";
import { queryFlags } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";
import { auditJson } from "../query/audit-shape.js";
import { explainNeeds, pickAgent } from "../query/explain.js";

export default class Audit extends MeshCommand {
  static override summary = "Explain an agent's wiring: every candidate's score, or why it was dropped.";
  static override examples = ["meshctl audit planner", "meshctl audit planner --function plan_trip --dep 1 --json"];
  static override args = {
    agent: Args.string({ description: "A name, an id or the start of one.", required: true, ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    function: Flags.string({ summary: "Only this tool's dependencies.", helpValue: "TOOL" }),
    dep: Flags.integer({ summary: "Only the dependency at this position, counted from 0.", min: 0, helpValue: "N" }),
    limit: Flags.integer({ summary: "At most this many dependencies.", min: 1, helpValue: "N" }),
    // MCP Mesh's flags. Here the explanation is all that is ever printed.
    explain: Flags.boolean({ hidden: true }),
    "include-unresolved": Flags.boolean({ hidden: true, allowNo: true, default: true }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Audit);
    const registry = await this.connect(this.settings(flags), { insecure: flags.insecure });
    const agent = pickAgent(await registry.agents(), args.agent);
    const tools = (agent.capabilities ?? []).map(({ function_name }) => function_name);
    if (flags.function && !tools.includes(flags.function)) {
      throw new MeshError(`${agent.name} has no tool "${flags.function}".`, {
        code: "NOT_FOUND",
        hint: didYouMean(flags.function, tools) ?? `\`meshctl status ${agent.name}\` shows its tools.`,
      });
    }

    const report = await explainNeeds(registry, { agent_id: agent.id, function_name: flags.function ?? "" });
    const needs = report.needs
      .filter(({ kind, index }) => flags.dep === undefined || (kind === "dependency" && index === flags.dep))
      .filter(({ resolved }) => resolved || flags["include-unresolved"])
      .slice(0, flags.limit);
    if (agent.status !== "healthy") {
      this.note(`${agent.id} is unhealthy. This is what it would be given now.`);
    }
    if (report.omitted > 0) {
      this.note(`${report.omitted} more are not shown. Choose a tool with --function.`);
    }
    if (flags.json) {
      this.printJson(auditJson(agent.id, needs));
    } else if (needs.length > 0) {
      this.print(needs.map(needView).join("\n\n"));
    } else {
      this.note(`${agent.name} has no ${flags.function || report.needs.length > 0 ? "such " : ""}dependencies`);
    }
  }
}
