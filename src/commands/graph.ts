import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { dotView, mermaidView, reachableFrom, treeView } from "../cli/graph-views.js";
import { matchAgents } from "../query/agents.js";
import { fetchGraph } from "../query/explain.js";

const VIEWS = { tree: treeView, mermaid: mermaidView, dot: dotView };

export default class Graph extends MeshCommand {
  static override summary = "Draw who depends on whom, as a tree, in Mermaid or in DOT.";
  static override examples = [
    "meshctl graph",
    "meshctl graph planner --format mermaid",
    "meshctl graph --format dot | dot -Tsvg > mesh.svg",
  ];
  static override args = {
    agent: Args.string({ description: "Only this agent and what it depends on.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    format: Flags.option({ summary: "Default: tree.", options: ["tree", "mermaid", "dot"] as const })({
      exclusive: ["json"],
    }),
    all: Flags.boolean({ summary: "Include unhealthy agents." }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Graph);
    const registry = await this.connect(this.settings(flags), { insecure: flags.insecure });
    const whole = await fetchGraph(registry);
    const named = args.agent && new Set(matchAgents(await registry.agents(), args.agent).map(({ id }) => id));
    const roots = whole.nodes.filter(({ agent_ids, healthy }) =>
      named ? agent_ids.some((id) => named.has(id)) : healthy || flags.all,
    );
    const graph = reachableFrom(whole, roots);
    if (flags.json) {
      this.printJson(graph);
    } else {
      this.print(VIEWS[flags.format ?? "tree"](graph) || "No agents found");
    }
  }
}
