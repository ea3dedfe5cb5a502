import type { Comparison } from "../suite/history/analytics.js";
import type { TestSummary } from "../suite/plan.js";
import { explainFailure, type Run, type StepResult, seconds, type TestResult, tally } from "../suite/results.js";
import { oneLine, paint, printable, type Style } from "../system/terminal.js";
import { type Cell, table } from "./table.js";

const MAX_FAILURE_LINES = 60;
const MAX_LINE_LENGTH = 500;
const LOG_LINES = 8;

const STYLES: Record<string, Style> = {
  passed: "green",
  completed: "green",
  fixed: "green",
  failed: "red",
  crashed: "red",
  regressed: "red",
  skipped: "dim",
  ignored: "dim",
  cancelled: "yellow",
};

const styled = (text: string): Cell => ({ text, style: STYLES[text] });
const label = (status: string): string => paint(STYLES[status] ?? "reset", status.padEnd(7));
const indent = (lines: string[]): string[] =>
  lines.flatMap((line) => printable(line).split("\n")).map((line) => `         ${line}`.trimEnd());

export function testListView(tests: (TestSummary & { refusal?: string })[]): string {
  const note = ({ disabled, refusal }: (typeof tests)[number]): string =>
    disabled ? " (disabled)" : refusal ? " (needs --docker)" : "";
  return table(
    ["TEST", "TAGS", "NAME"],
    tests.map((test) => [test.test_id, test.tags.join(","), test.name + note(test)]),
  );
}

export function testView(test: TestResult): string {
  const { status, test_id, duration_ms, attempts, error_message, leaked, steps, logs } = test;
  const facts = status === "skipped" ? [error_message] : [seconds(duration_ms), attempts > 1 && `${attempts} attempts`];
  const reasons = status === "skipped" ? [] : explainFailure(test).flatMap((line) => line.split("\n"));
  const cut = reasons.length - MAX_FAILURE_LINES;
  if (cut > 0) {
    reasons.splice(MAX_FAILURE_LINES / 2, cut, `  … ${cut} more lines, which --report has`);
  }
  const alarms = Object.entries(logs).flatMap(([name, log]) =>
    log
      .split("\n")
      .filter((line) => /\b(error|warn)/i.test(line))
      .slice(-LOG_LINES)
      .map((line) => `Log of ${name}: ${line}`),
  );
  const untidy = steps.filter((step) => step.phase === "post_run" && step.status === "failed");
  return [
    `${label(status)}  ${oneLine(test_id)}  ${paint("dim", oneLine(facts.filter(Boolean).join(", ")))}`,
    ...indent([
      ...reasons.map((line) => (line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH)}…` : line)),
      ...alarms,
      ...untidy.map(({ name, error }) => `In post_run, "${name}" failed: ${error}`),
      ...leaked.map(({ pid, command }) => `Leaked process ${pid}, now ended: ${oneLine(command).slice(0, 200)}`),
    ]),
  ].join("\n");
}

export function stepView(testId: string, { status, name, duration_ms, stdout, stderr }: StepResult): string {
  const output = [stdout, stderr].map((text) => text.trimEnd()).filter(Boolean);
  return [`  ${oneLine(testId)} › ${oneLine(name)}: ${status}, ${seconds(duration_ms)}`, ...indent(output)].join("\n");
}

export function summaryView(run: Run): string {
  const style = STYLES[run.status] ?? "reset";
  return `\n${paint(style, `${tally(run)} in ${seconds(run.duration_ms ?? 0)}`)} (run ${run.run_id}${run.status === "cancelled" ? ", cancelled" : ""})`;
}

export function historyView(runs: Run[]): string {
  if (runs.length === 0) {
    return "No suite has been run";
  }
  const rows = runs.map((run) => [
    run.run_id,
    new Date(run.started_at).toLocaleString("sv"),
    run.suite_name,
    styled(run.status),
    run.duration_ms === null ? "" : seconds(run.duration_ms),
    tally(run),
  ]);
  return table(["RUN", "BEGUN", "SUITE", "STATUS", "TIME", "TESTS"], rows);
}

export function comparisonView({ before, after, tests }: Comparison): string {
  const side = (result: (typeof tests)[number]["before"]): string =>
    result ? `${result.status} ${seconds(result.duration_ms)}` : "-";
  const rows = tests.map((test) => [test.test_id, styled(test.change), side(test.before), side(test.after)]);
  return table(["TEST", "CHANGE", before.run_id, after.run_id], rows);
}
