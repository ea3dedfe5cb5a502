import { Flags } from "@oclif/core";
import { MAX_PARALLEL, REPORT_FORMATS } from "../suite/format/config.js";

const many = { multiple: true, multipleNonGreedy: true, delimiter: "," } as const;

function group<T extends Record<string, { helpGroup?: string }>>(helpGroup: string, flags: T): T {
  for (const flag of Object.values(flags)) {
    flag.helpGroup = helpGroup;
  }
  return flags;
}

export const selectionFlags = group("SELECTION", {
  "suite-path": Flags.string({ char: "s", summary: "The suite's folder, in place of the argument.", helpValue: "DIR" }),
  all: Flags.boolean({ summary: "Every test, which is the default. With `clear`, every run." }),
  uc: Flags.string({ ...many, summary: "Use cases whose name holds this.", helpValue: "TEXT" }),
  tc: Flags.string({ ...many, summary: "Test cases whose name holds this, or exactly UC/TC.", helpValue: "TEXT" }),
  tag: Flags.string({ ...many, summary: "Tests with any of these tags.", helpValue: "TAG", aliases: ["tags"] }),
  "skip-tag": Flags.string({
    ...many,
    summary: "Leave out tests with this tag.",
    helpValue: "TAG",
    aliases: ["skip-tags"],
  }),
  pattern: Flags.string({ summary: "Tests whose id, use case or test case matches.", helpValue: "GLOB" }),
  "retry-failed": Flags.boolean({ summary: "Only those that failed in the suite's last run." }),
  "dry-run": Flags.boolean({ summary: "Check and list the tests without running them, as `list` does." }),
});

export const executionFlags = group("EXECUTION", {
  parallel: Flags.integer({
    char: "p",
    summary: "Tests at a time. Default: config.yaml's, or 1.",
    min: 1,
    max: MAX_PARALLEL,
    helpValue: "N",
  }),
  docker: Flags.boolean({ summary: "Run each test in a fresh container. Default: config.yaml's mode.", allowNo: true }),
  image: Flags.string({ summary: "The containers' image. It implies --docker.", helpValue: "IMAGE" }),
  "stop-on-fail": Flags.boolean({ summary: "Begin no test after one has failed." }),
  "mock-llm": Flags.boolean({ summary: "Send every LLM vendor's requests to a local, scripted one." }),
  "api-url": Flags.string({ summary: "Let steps use the `meshctl test api` at this address.", helpValue: "URL" }),
  verbose: Flags.boolean({ char: "v", summary: "Show each step and its output." }),
});

export const reportFlags = group("REPORT", {
  report: Flags.boolean({ summary: "Write reports. The next two flags imply it." }),
  "report-dir": Flags.string({ summary: "Default: config.yaml's, or reports/ in the suite.", helpValue: "DIR" }),
  "report-format": Flags.option({ options: REPORT_FORMATS })({ ...many, summary: "Default: config.yaml's, or all." }),
  "report-run": Flags.string({
    summary: "Write the reports of an earlier run, and run nothing.",
    helpValue: "RUN",
    exclusive: ["history", "compare"],
  }),
  history: Flags.boolean({ summary: "List recent runs, and run nothing.", exclusive: ["compare"] }),
  compare: Flags.string({
    summary: "Show what changed between two runs, and run nothing.",
    helpValue: "RUN RUN",
    multiple: true,
  }),
});

export const apiFlags = group("API", {
  port: Flags.integer({ summary: "Default: 9999. 0 takes any free port.", min: 0, max: 65_535, helpValue: "PORT" }),
  suites: Flags.string({ ...many, summary: "Register these suites first.", helpValue: "DIR" }),
});

export const clearFlags = group("CLEAR", {
  "run-id": Flags.string({ summary: "Delete this run from the history.", helpValue: "RUN", exclusive: ["all"] }),
});
