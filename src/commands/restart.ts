import { Args, Flags } from "@oclif/core";
import { AgentCommand } from "../cli/agent-command.js";
import { registryFlags } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { instruct } from "../supervisor/control.js";
import { isAgent, isLive, readRecord } from "../supervisor/records.js";

export default class Restart extends AgentCommand {
  static override summary = "Replace agents' processes while they go on serving.";
  static override description =
    "Each replica ends only after its successor has registered. If that cannot start, the old one stays. " +
    "A call that outlasts the agent's shutdown timeout is cut short, and the command says so.";
  static override examples = ["meshctl restart weather", "meshctl restart weather --reload-env", "meshctl restart"];
  static override strict = false;
  static override args = {
    names: Args.string({ description: "The agents to restart. Default: all.", ignoreStdin: true }),
  };
  static override flags = {
    ...registryFlags,
    "stop-first": Flags.boolean({
      summary: "End the old processes first, for an agent that cannot run twice at once.",
    }),
    "reload-env": Flags.boolean({ summary: "Read the env files, and a stack's variables, again." }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Restart);
    const settings = this.settings(flags);
    const { home } = settings;
    const selected = this.records(settings, argv as string[]);
    const records = argv.length > 0 ? selected : selected.filter((record) => isAgent(record) && isLive(record));
    if (records.length === 0) {
      throw new MeshError("No agent is running.", { code: "NOT_RUNNING" });
    }
    for (const record of records) {
      const action = flags["reload-env"] ? "reload" : "restart";
      const losses = await instruct(await this.supervised(home, record), action, { stopFirst: flags["stop-first"] });
      const reason = readRecord(home, record.key)?.reason;
      this.note(`Restarted ${record.name}${reason ? `: ${reason}` : ""}`);
      this.warnOfLosses(record.name, losses);
    }
  }
}
