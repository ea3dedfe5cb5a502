import { resolve } from "node:path";
import { Args, Flags, type Interfaces } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { apiFlags, clearFlags, executionFlags, reportFlags, selectionFlags } from "../cli/suite-flags.js";
import { SuiteProgress } from "../cli/suite-progress.js";
import { comparisonView, historyView, summaryView, testListView } from "../cli/suite-views.js";
import { findAccess } from "../suite/api/access.js";
import { REPORT_FORMATS, type SuiteConfig } from "../suite/format/config.js";
import { mountProblem } from "../suite/format/mounts.js";
import { isEnabled, type Selected } from "../suite/format/selection.js";
import { Suite } from "../suite/format/suite.js";
import { compareRuns } from "../suite/history/analytics.js";
import { History } from "../suite/history/history.js";
import { listRuns } from "../suite/history/reading.js";
import type { RunOptions, RunReport } from "../suite/results.js";
import { chooseTests, Runner, usesDocker } from "../suite/running/run.js";
import { isFolder } from "../system/files.js";
import { STOP_SIGNALS } from "../system/processes.js";
import { printable } from "../system/terminal.js";

type Given = Interfaces.InferredFlags<typeof Test.flags>;

/** The flags of each action, besides --json and --debug. */
const ACTIONS = new Map([
  ["run", Object.keys({ ...selectionFlags, ...executionFlags, ...reportFlags })],
  ["list", Object.keys(selectionFlags)],
  ["api", Object.keys(apiFlags)],
  ["clear", ["all", ...Object.keys(clearFlags)]],
]);

export default class Test extends MeshCommand {
  static override summary = "Run a suite of integration tests, written in YAML.";
  static override description =
    "Each test gets a folder and a mesh of its own. A failed test, or a selection that matches nothing, exits 1.";
  static override examples = [
    "meshctl test examples/suite --mock-llm",
    "meshctl test run --tag smoke --parallel 4 --report-format junit",
    "meshctl test list",
    "meshctl test --compare 3f2a latest",
    "meshctl test api --suites examples/suite",
    "meshctl test clear --all",
  ];
  static override args = {
    action: Args.string({ description: "run (the default), list, api or clear.", ignoreStdin: true }),
    suite: Args.string({ description: "The suite's folder. Default: this one.", ignoreStdin: true }),
  };
  static override flags = {
    json: Flags.boolean({ summary: "Print JSON." }),
    ...selectionFlags,
    ...executionFlags,
    ...reportFlags,
    ...apiFlags,
    ...clearFlags,
  };

  readonly #history = new History(process.env);

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Test);
    const words = [args.action, args.suite].filter((word) => word !== undefined);
    const action = ACTIONS.has(words[0] ?? "") ? words.shift() : "run";
    const folders = [...words, ...(flags["suite-path"] ? [flags["suite-path"]] : [])];
    if (folders.length > 1) {
      this.error(`Name one suite, after one of ${[...ACTIONS.keys()].join(", ")}.`);
    }
    const allowed = [...(ACTIONS.get(action ?? "") ?? []), "json", "debug"];
    const stray = Object.keys(flags).find((name) => !allowed.includes(name));
    if (stray) {
      this.error(`--${stray} does not go with \`test ${action}\`.`);
    }

    if (action === "api") {
      return this.#serve(flags.port ?? 9999, [...folders, ...(flags.suites ?? [])]);
    }
    if (action === "clear") {
      return this.#clear(flags, folders);
    }
    if (flags.history || flags.compare || flags["report-run"]) {
      return this.#lookBack(flags);
    }

    const suite = new Suite(folders[0] ?? ".");
    const tests = await chooseTests(suite, optionsOf(flags), this.#history);
    if (tests.length === 0) {
      return this.note("No test failed in the last run.");
    }
    if (action === "list" || flags["dry-run"]) {
      return this.#list(suite, tests, flags);
    }
    return this.#run(suite, tests, flags);
  }

  async #run(suite: Suite, tests: Selected[], flags: Given): Promise<void> {
    const runner = await Runner.prepare(suite, tests, optionsOf(flags), this.#history, process.env);
    const api = flags["api-url"] ? await findAccess(flags["api-url"], process.env) : undefined;
    const count = `${tests.length} test${tests.length === 1 ? "" : "s"}`;
    this.note(`Running ${count} of ${suite.config.name}${runner.parallel > 1 ? `, ${runner.parallel} at a time` : ""}`);

    const observer = new SuiteProgress(tests.length, flags.json ? process.stderr : process.stdout, flags.verbose);
    const [cancel, force] = [new AbortController(), new AbortController()];
    const interrupt = (signal: string): void => {
      if (cancel.signal.aborted) {
        return void (signal === "SIGINT" && force.abort());
      }
      cancel.abort();
      if (signal === "SIGINT") {
        observer.say("Cleaning up. A second Ctrl-C ends the tests by force.");
      }
    };
    for (const signal of STOP_SIGNALS) {
      process.on(signal, interrupt);
    }
    const execute = async (): Promise<RunReport> => {
      const id = await runner.enter();
      await this.#history.startRun(id);
      return runner.run(id, { cancelled: cancel.signal, forced: force.signal, api, observer });
    };
    const run = await execute().finally(() => observer.close());

    if (flags.json) {
      this.printJson(run);
    } else {
      this.print(summaryView(run));
    }
    if (flags.report || flags["report-dir"] || flags["report-format"]) {
      for (const path of await this.#report(run, suite.config.reports, flags)) {
        this.note(`Wrote ${path}`);
      }
    }
    if (run.status !== "completed") {
      process.exitCode = run.status === "cancelled" ? 130 : 1;
    }
  }

  #list({ config }: Suite, tests: Selected[], flags: Given): void {
    const contained = usesDocker(config, flags);
    const rows = tests.map((test) => {
      const { test_id, use_case, test_case, name, description, tags, disabled } = test;
      const refusal = isEnabled(test) && !contained ? mountProblem(test, config.values) : undefined;
      return { test_id, use_case, test_case, name, description, tags, disabled, refusal };
    });
    if (flags.json) {
      this.printJson({ tests: rows });
    } else {
      this.print(testListView(rows));
    }
  }

  async #lookBack(flags: Given): Promise<void> {
    const { compare, json, "report-run": id } = flags;
    if (id) {
      const run = await this.#history.report(id);
      const folder = await this.#history.folderOf(run);
      const unconfigured = { folder: resolve("reports"), formats: [...REPORT_FORMATS], keep: undefined };
      const paths = await this.#report(run, isFolder(folder) ? new Suite(folder).config.reports : unconfigured, flags);
      return json ? this.printJson({ files: paths }) : this.print(printable(paths.join("\n")));
    }
    if (compare) {
      const [before, after, third] = compare;
      if (!before || !after || third) {
        this.error("--compare takes two runs.");
      }
      const comparison = await this.#history.use((sql) => compareRuns(sql, before, after));
      return json ? this.printJson(comparison) : this.print(comparisonView(comparison));
    }
    const found = await this.#history.use((sql) => listRuns(sql, {}));
    return json ? this.printJson(found) : this.print(historyView(found.runs));
  }

  async #report(run: RunReport, configured: SuiteConfig["reports"], flags: Given): Promise<string[]> {
    const { writeReports } = await import("../suite/reports/reports.js");
    const folder = flags["report-dir"] ? resolve(flags["report-dir"]) : configured.folder;
    return writeReports(run, { ...configured, folder, formats: flags["report-format"] ?? configured.formats });
  }

  async #clear({ all, "run-id": id }: Given, folders: string[]): Promise<void> {
    if (folders.length > 0 || (!all && id === undefined)) {
      this.error("Say what to delete, with --all or --run-id.");
    }
    const count = await this.#history.clear(id);
    this.note(`Deleted ${count} run${count === 1 ? "" : "s"}`);
  }

  async #serve(port: number, folders: string[]): Promise<void> {
    const { serveTests } = await import("../dashboard/test-server.js");
    const stopped = new Promise((resolve) => STOP_SIGNALS.map((signal) => process.on(signal, resolve)));
    const server = await serveTests(this.settings({}), port, folders);
    this.note("Serving the test API and the dashboard. Ctrl-C ends it.");
    this.print(server.url);
    await stopped.then(server.stop);
  }
}

function optionsOf(flags: Given): RunOptions {
  const { uc, tc, pattern, docker, image, parallel } = flags;
  return {
    ...{ uc, tc, tags: flags.tag, skip_tags: flags["skip-tag"], pattern, docker, image, parallel },
    stop_on_fail: flags["stop-on-fail"],
    retry_failed: flags["retry-failed"],
    mock_llm: flags["mock-llm"],
  };
}
