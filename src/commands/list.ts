import { Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { durationFlag, momentFlag, queryFlags } from "../cli/flags.js";
import { agentsView, agentView, toolsView, toolView } from "../cli/views.js";
import { REGISTRY_UNREACHABLE, type RegistryClient } from "../net/registry-client.js";
import { isLoopback } from "../protocol/addresses.js";
import { codeOf, MeshError } from "../protocol/errors.js";
import { type AgentEntry, toolsOf } from "../protocol/listing.js";
import { byName, matchTools } from "../query/agents.js";
import { inputSchemaOf } from "../query/schemas.js";
import { agentJson, registryJson, toolJson } from "../query/shapes.js";
import { describeProcesses } from "../supervisor/records.js";
import { paint } from "../system/terminal.js";

export default class List extends MeshCommand {
  static override summary = "List the agents in the mesh, or their tools.";
  static override examples = [
    "meshctl list",
    "meshctl list --tools",
    "meshctl list --tools=plan_trip",
    "meshctl list --all --json",
  ];
  static override flags = {
    ...queryFlags,
    tools: Flags.boolean({ char: "t", summary: "List tools. --tools=NAME shows one with its input schema." }),
    tool: Flags.string({ hidden: true }),
    all: Flags.boolean({ summary: "Include unhealthy agents." }),
    wide: Flags.boolean({ summary: "Add namespace, version and capabilities." }),
    verbose: Flags.boolean({ summary: "Show each agent in full." }),
    filter: Flags.string({ summary: "Only agents whose id holds this text.", helpValue: "TEXT" }),
    since: momentFlag({ summary: "Only agents seen since then, such as 1h." }),
    "no-deps": Flags.boolean({ summary: "Leave out the DEPS column." }),
    "show-framework": Flags.boolean({ summary: "Include the __mesh_* tools of MCP Mesh's runtimes." }),
    timeout: durationFlag({ summary: "How long to wait for the registry. Default: 10." }),
    services: Flags.boolean({ hidden: true }),
    schemas: Flags.boolean({ hidden: true }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(List);
    if (flags.services || flags.schemas) {
      const feature = flags.services ? "Service views are" : "Schema matching is";
      throw new MeshError(`${feature} not supported.`, {
        code: "UNSUPPORTED",
        hint: "`meshctl list --tools` lists every capability.",
      });
    }
    const settings = this.settings(flags);
    const registry = await this.connect(settings, flags);
    const known = await registry.agents(flags.tool ? { schemas: "true" } : {}).catch((error) => {
      if (codeOf(error) !== REGISTRY_UNREACHABLE || flags.tools || flags.tool) {
        throw error;
      }
    });
    const agents = byName(known ?? []).filter(
      ({ id, status, last_seen }) =>
        (flags.all || status === "healthy") &&
        id.includes(flags.filter?.toLowerCase() ?? "") &&
        Date.parse(last_seen) >= (flags.since ?? 0),
    );

    if (flags.tool) {
      return this.#showTool(registry, agents, flags.tool, flags.json);
    }
    if (flags.tools) {
      const tools = agents
        .flatMap(toolsOf)
        .filter(({ tool }) => flags["show-framework"] || !tool.function_name.startsWith("__mesh_"));
      return flags.json
        ? this.printJson(tools.map(toolJson))
        : this.print(tools.length > 0 ? toolsView(tools) : "No tools found");
    }

    const processes = describeProcesses(settings.home, registry.url);
    if (flags.json) {
      const listed = agents.length > 0 ? agents.map(agentJson) : null;
      return this.printJson({
        registry: registryJson(registry.url, known ?? undefined),
        agents: listed,
        processes,
        timestamp: new Date(),
      });
    }
    const healthy = known?.filter(({ status }) => status === "healthy").length;
    const state = known
      ? `${paint("green", "running")} (${registry.url}) - ${healthy} healthy`
      : `${paint("red", isLoopback(new URL(registry.url).hostname) ? "not running" : "not running, or out of reach")} (${registry.url})`;
    this.print(`Registry: ${state}\n`);
    if (agents.length === 0) {
      this.print("No agents found");
    } else {
      this.print(
        flags.verbose
          ? agents.map((agent) => agentView(agent, known ?? [])).join("\n\n")
          : agentsView(agents, { wide: flags.wide, deps: !flags["no-deps"] }),
      );
    }
    for (const { name, status, reason } of processes) {
      if (reason) {
        this.note(`${name} (${status}): ${reason}`);
      }
    }
  }

  async #showTool(registry: RegistryClient, agents: AgentEntry[], name: string, json: boolean): Promise<void> {
    for (const tool of matchTools(agents, name).slice(0, 1)) {
      const schema = await inputSchemaOf(registry, tool);
      if (json) {
        this.printJson({ ...toolJson(tool), input_schema: schema });
      } else {
        this.print(toolView(tool, schema));
      }
    }
  }
}
