import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { durationFlag, registryFlags } from "../cli/flags.js";
import type { RegistryClient } from "../net/registry-client.js";
import { isDashboard, isRegistry, selectRecords } from "../supervisor/records.js";
import { cleanHome, stopRecords } from "../supervisor/stop.js";

export default class Stop extends MeshCommand {
  static override summary = "Stop agents, or everything that was started here.";
  static override description = "A registry that `start` launched for its agents ends with the last of them.";
  static override examples = ["meshctl stop", "meshctl stop weather", "meshctl stop --agents"];
  static override strict = false;
  static override args = {
    names: Args.string({
      description: "The agents to stop. Default: all, the dashboard and the registry.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...registryFlags,
    "keep-registry": Flags.boolean({ summary: "Leave the registry and the dashboard running.", aliases: ["agents"] }),
    registry: Flags.boolean({
      summary: "Stop only the registry. Agents keep their wiring.",
      exclusive: ["keep-registry"],
    }),
    ui: Flags.boolean({ summary: "Stop only the dashboard.", exclusive: ["keep-ui", "keep-registry"] }),
    "keep-ui": Flags.boolean({ summary: "Leave the dashboard running.", exclusive: ["clean"] }),
    all: Flags.boolean({ hidden: true }),
    clean: Flags.boolean({
      summary: "Then delete the logs, the cache and the registry's data.",
      exclusive: ["keep-registry"],
    }),
    force: Flags.boolean({ summary: "Kill at once, without letting calls finish." }),
    timeout: durationFlag({ summary: "How long a process may take to end before it is killed. Default: 10." }),
    quiet: Flags.boolean({ summary: "Print only errors." }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Stop);
    const { home, steered, registryUrl, shutdownSeconds } = this.settings(flags);
    const keepRegistry = flags["keep-registry"];
    const records = selectRecords(home, argv as string[], steered ? registryUrl : undefined).filter((record) => {
      if (flags.registry || flags.ui) {
        return isRegistry(record) ? flags.registry : flags.ui && isDashboard(record);
      }
      if (isDashboard(record)) {
        return !keepRegistry && !flags["keep-ui"];
      }
      return !isRegistry(record) || !keepRegistry;
    });
    const graceMs = flags.force ? 0 : (flags.timeout ?? shutdownSeconds * 1000);
    const connect = (url: string): Promise<RegistryClient> => this.connect(this.settings({ "registry-url": url }));
    const registryAlone = flags.registry || argv.length > 0;
    const { names, keptRegistry } = await stopRecords(home, records, { graceMs, keepRegistry, registryAlone, connect });
    if (!flags.quiet) {
      this.note(names.length > 0 ? `Stopped ${names.join(", ")}` : "Nothing was running");
    }
    if (!flags.quiet && keptRegistry) {
      this.note("The registry is left running, for what was started meanwhile.");
    }
    if (flags.clean) {
      cleanHome(home);
    }
  }
}
