import { once } from "node:events";
import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { momentFlag, queryFlags, registryFlags } from "../cli/flags.js";
import { isOfTrace, LogView, logEntryJson } from "../cli/log-views.js";
import type { Settings } from "../cli/settings.js";
import { table } from "../cli/table.js";
import { isSpanId } from "../protocol/spans.js";
import { findLatestTrace, LATEST } from "../query/traces.js";
import type { LogEntry, LogSource } from "../supervisor/log-cursor.js";
import { allLogs, findLog, listLogs, readLogs } from "../supervisor/log-reader.js";
import { findKey } from "../supervisor/records.js";

const LINE_FLAGS = ["all", "follow", "tail", "previous", "since", "until", "trace"] as const;
const DEFAULT_TAIL = 100;

export default class Logs extends MeshCommand {
  static override summary = "Show the logs of agents and the registry, merged by time.";
  static override examples = [
    "meshctl logs -f",
    "meshctl logs planner weather --since 5m",
    "meshctl logs --trace 4bf92f35",
    "meshctl logs --all --json",
    "meshctl logs --list",
  ];
  static override strict = false;
  static override args = {
    name: Args.string({ description: "Names of agents, or `registry`. Default: all.", ignoreStdin: true }),
  };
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
      summary: "Show the last N lines; 0 for all. Default: 100.",
      min: 0,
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
    trace: Flags.string({ summary: "Only lines of this trace: its id, the start of it, or `last`.", helpValue: "ID" }),
    all: Flags.boolean({ summary: "Show every log. --json needs this, since by itself it lists the logs." }),
    list: Flags.boolean({ summary: "List the logs.", exclusive: ["all", "trace"] }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Logs);
    const names = argv as string[];
    const settings = this.settings(flags);
    const asksForLines = names.length > 0 || LINE_FLAGS.some((name) => flags[name] !== undefined);
    if (flags.list || (flags.json && !asksForLines)) {
      return this.#list(settings, flags.json);
    }
    if (flags.all && names.length > 0) {
      this.error("Give names or --all, not both.");
    }

    const sources = sourcesOf(settings, names, flags.previous);
    const known = sources().map(({ name }) => name);
    if (known.length === 0) {
      this.note(flags.previous ? "There are no logs that old" : "There are no logs yet");
    }
    const traceId = flags.trace === undefined ? undefined : await this.#traceId(settings, flags.trace);
    const view = new LogView(known, { labelled: names.length !== 1, timestamps: flags.timestamps });
    const query = {
      tail: flags.tail ?? DEFAULT_TAIL,
      since: flags.since,
      until: flags.until,
      filter: traceId === undefined ? undefined : (entry: LogEntry) => isOfTrace(entry, traceId),
      follow: flags.follow ? new AbortController().signal : undefined,
    };

    let foundAny = false;
    await readLogs(sources, query, async (entry) => {
      foundAny = true;
      this.print(flags.json ? logEntryJson(entry) : view.format(entry));
      if (process.stdout.writableNeedDrain) {
        await once(process.stdout, "drain");
      }
    });
    if (traceId !== undefined && !foundAny) {
      this.note(`No line belongs to the trace ${traceId}. For the logs from before a restart, add --previous 1.`);
    }
  }

  #list({ home }: Settings, json: boolean): void {
    const logs = listLogs(home);
    if (json) {
      this.printJson(logs);
    } else if (logs.length === 0) {
      this.note("There are no logs yet");
    } else {
      this.print(table(["NAME", "BYTES", "MODIFIED"], logs.map(Object.values)));
    }
  }

  async #traceId(settings: Settings, given: string): Promise<string> {
    if (given === LATEST) {
      const trace = await findLatestTrace(await this.connect(settings), {});
      return trace.trace_id;
    }
    return isSpanId(given) ? given : this.error(`"${given}" is not a trace id.`);
  }
}

/** The named logs, or else whichever there are at the time of asking. */
function sourcesOf({ home, registryUrl }: Settings, names: string[], generation?: number): () => LogSource[] {
  if (names.length === 0) {
    return () => allLogs(home, generation);
  }
  const named = names.map((name) => findLog(home, findKey(home, name, registryUrl).existing?.key ?? name, generation));
  return () => named;
}
