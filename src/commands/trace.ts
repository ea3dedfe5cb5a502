import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { durationFlag, momentFlag, queryFlags } from "../cli/flags.js";
import { tracesView, traceView } from "../cli/trace-views.js";
import { explainGaps, explainMissingSpans } from "../query/trace-gaps.js";
import { traceJson } from "../query/trace-shapes.js";
import { findLatestTrace, findTrace, LATEST, listTraces } from "../query/traces.js";

const helpGroup = "LIST";
const LIST_FLAGS = ["failed", "slow", "agent", "operation", "since", "limit"] as const;

export default class Trace extends MeshCommand {
  static override summary = "Draw the tree of a traced call, or list recent traces.";
  static override description = "`meshctl call --trace` traces one call, and `meshctl start --dte` all of them.";
  static override examples = [
    "meshctl trace 4bf92f35",
    "meshctl trace last",
    "meshctl trace",
    "meshctl trace --failed --since 10m",
    "meshctl trace --slow 250ms --agent planner --json",
  ];
  static override args = {
    id: Args.string({ description: "A trace id, the start of one, or `last`. Without it, a list.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    "show-internal": Flags.boolean({ summary: "Also draw the caller's side of calls that took one attempt." }),
    retries: Flags.integer({ summary: "How often to wait for a trace that is not there yet.", min: 0, default: 3 }),
    "retry-delay": durationFlag({ summary: "How long to wait each time. Default: 2." }),
    timeout: durationFlag({ summary: "How long the registry may take to answer. Default: 30." }),
    failed: Flags.boolean({ summary: "Only traces that failed.", helpGroup }),
    slow: durationFlag({
      summary: "Only those that took at least this long, such as 250ms or 2s.",
      helpValue: "DURATION",
      helpGroup,
    }),
    agent: Flags.string({ summary: "Only those through the agent of this name or id.", helpValue: "AGENT", helpGroup }),
    operation: Flags.string({ summary: "Only those with this in a span's name.", helpValue: "TEXT", helpGroup }),
    since: momentFlag({ summary: "Only those begun since then, such as 5m.", helpGroup }),
    limit: Flags.integer({ char: "n", summary: "At most this many. Default: 20.", min: 1, max: 100, helpGroup }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Trace);
    const filters = LIST_FLAGS.filter((name) => flags[name] !== undefined);
    const misplaced = args.id === LATEST ? filters.find((name) => name === "limit") : filters[0];
    if (args.id !== undefined && misplaced) {
      this.error(`--${misplaced} is for the list, so it takes no id.`);
    }
    const registry = await this.connect(this.settings(flags), { ...flags, timeout: flags.timeout || 30_000 });
    const { failed, slow: minDurationMs, agent, operation, since } = flags;
    const filter = { failed, minDurationMs, agent, operation, since };

    if (args.id !== undefined) {
      const retrying = {
        retries: flags.retries,
        retryDelayMs: flags["retry-delay"] ?? 2000,
        onRetry: (retry: number) => this.note(`The trace is not there yet. Waiting (${retry} of ${flags.retries}).`),
      };
      const trace = await (args.id === LATEST
        ? findLatestTrace(registry, filter)
        : findTrace(registry, args.id, retrying));
      if (flags.json) {
        this.printJson(traceJson(trace));
      } else {
        this.print(traceView(trace, flags["show-internal"]));
      }
      return this.#noteIfAny(await explainGaps(registry, trace));
    }

    const { traces, total } = await listTraces(registry, { ...filter, limit: flags.limit ?? 20 });
    if (flags.json) {
      return this.printJson(traces.map(traceJson));
    }
    this.print(traces.length > 0 ? tracesView(traces) : "No traces found");
    if (total > traces.length) {
      this.note(`These are the latest ${traces.length} of ${total}.`);
    } else if (total === 0 && filters.length === 0) {
      this.note(Trace.description);
      this.#noteIfAny(await explainMissingSpans(registry));
    }
  }

  #noteIfAny(text: string | undefined): void {
    if (text) {
      this.note(text);
    }
  }
}
