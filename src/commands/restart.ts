import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { registryFlags } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { isAgent, isLive, readRecord, selectRecords } from "../supervisor/records.js";
import { restartAgent } from "../supervisor/restart.js";

export default class Restart extends MeshCommand {
  static override summary = "Replace agents' processes without failing a call.";
  static override description =
    "Each replica ends only after its successor has registered. If that cannot start, the old one stays.";
  static override examples = ["meshctl restart weather", "meshctl restart"];
  static override strict = false;
  static override args = {
    names: Args.string({ description: "The agents to restart. Default: all.", ignoreStdin: true }),
  };
  static override flags = {
    ...registryFlags,
    "stop-first": Flags.boolean({
      summary: "End the old processes first, for an agent that cannot run twice at once.",
    }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Restart);
    const { home, steered, registryUrl } = this.settings(flags);
    const selected = selectRecords(home, argv as string[], steered ? registryUrl : undefined);
    const records = argv.length > 0 ? selected : selected.filter((record) => isAgent(record) && isLive(record));
    if (records.length === 0) {
      throw new MeshError("No agent is running.", { code: "NOT_RUNNING" });
    }
    for (const record of records) {
      await restartAgent(record, flags["stop-first"]);
      const reason = readRecord(home, record.key)?.reason;
      this.note(`Restarted ${record.name}${reason ? `: ${reason}` : ""}`);
    }
  }
}
