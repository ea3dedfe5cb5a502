import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { momentFlag, queryFlags, registryFlags } from "../cli/flags.js";
import { table } from "../cli/table.js";
import { findLog, type LogLine, listLogs, readLog } from "../supervisor/log-reader.js";
import { findKey } from "../supervisor/records.js";
import { printable, printableJson } from "../system/terminal.js";

export default class Logs extends MeshCommand {
  static override summary = "Show an agent's log, or the registry's.";
  static override examples = ["meshctl logs weather -f", "meshctl logs registry --since 5m", "meshctl logs --list"];
  static override args = { name: Args.string({ description: "An agent's name, or `registry`.", ignoreStdin: true }) };
  static override flags = {
    ...registryFlags,
    json: queryFlags.json,
    follow: Flags.boolean({
      char: "f",
      summary: "Keep showing new lines, across restarts and rotation.",
      exclusive: ["previous"],
    }),
    tail: Flags.integer({
      char: "n",
      summary: "Show the last N lines; 0 for all.",
      min: 0,
      default: 100,
      helpValue: "N",
    }),
    previous: Flags.integer({
      char: "p",
      summary: "Show an earlier log: 1 is the one before this.",
      min: 0,
      helpValue: "N",
    }),
    since: momentFlag({ summary: "Only lines after this: a time ago, such as 5m, or a timestamp." }),
    until: momentFlag({ summary: "Only lines before this." }),
    timestamps: Flags.boolean({ summary: "Put the time before lines that have none." }),
    list: Flags.boolean({ summary: "List the logs." }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Logs);
    const { home, registryUrl } = this.settings(flags);
    if (flags.list || !args.name) {
      const logs = listLogs(home);
      if (flags.json) {
        return this.printJson(logs);
      }
      if (logs.length === 0) {
        return this.note("There are no logs yet");
      }
      return this.print(table(["NAME", "BYTES", "MODIFIED"], logs.map(Object.values)));
    }

    const path = findLog(home, findKey(home, args.name, registryUrl).existing?.key ?? args.name, flags.previous);
    const format = (line: LogLine): string => {
      if (flags.json) {
        return printableJson(line);
      }
      return printable(
        flags.timestamps && !/^\d{4}-\d\d-\d\d/.test(line.text) ? `${line.time} ${line.text}` : line.text,
      );
    };
    const follow = flags.follow ? new AbortController().signal : undefined;
    await readLog(path, { ...flags, follow }, (line) => this.print(format(line)));
  }
}
