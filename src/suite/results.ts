// What a run produces. These keys are public: the API and the JSON report have them as they are here.
import type { Phase } from "./plan.js";

export const TEST_STATUSES = ["pending", "running", "passed", "failed", "crashed", "skipped"] as const;
export type TestStatus = (typeof TEST_STATUSES)[number];
export const RUN_STATUSES = ["pending", "running", "completed", "failed", "cancelled", "crashed"] as const;
export type RunStatus = (typeof RUN_STATUSES)[number];

export const isOpen = (status: TestStatus | RunStatus): boolean => status === "pending" || status === "running";
export const isBad = (status: TestStatus | undefined): boolean => status === "failed" || status === "crashed";

export interface StepResult {
  phase: Phase;
  name: string;
  place: string;
  handler: string;
  /** `ignored` is a failure under `ignore_errors`. */
  status: "passed" | "failed" | "ignored";
  duration_ms: number;
  exit_code: number;
  stdout: string;
  stderr: string;
  error?: string;
}

export interface AssertionResult {
  place: string;
  expr: string;
  message?: string;
  passed: boolean;
  expected: string;
  actual: string;
}

export interface Leak {
  pid: number;
  command: string;
}

export interface Evidence {
  assertions: AssertionResult[];
  captured: Record<string, string>;
  /** Processes that were still running at the end, other than the mesh's. They have been ended. */
  leaked: Leak[];
  /** Of a test that failed, the end of each log of its mesh. */
  logs: Record<string, string>;
}

export interface Verdict extends Partial<Evidence> {
  status: TestStatus;
  error_message?: string;
  duration_ms?: number;
  attempts?: number;
}

export interface TestRow {
  test_id: string;
  use_case: string;
  test_case: string;
  name: string;
  status: TestStatus;
  duration_ms: number;
  attempts: number;
  error_message: string | null;
}

export interface TestResult extends TestRow, Evidence {
  steps: StepResult[];
}

/** Which tests of a suite to run. Each list that is not empty must have a match. */
export interface Selection {
  uc?: string[];
  tc?: string[];
  tags?: string[];
  skip_tags?: string[];
  pattern?: string;
}

export interface RunOptions extends Selection {
  docker?: boolean;
  image?: string;
  parallel?: number;
  stop_on_fail?: boolean;
  retry_failed?: boolean;
  mock_llm?: boolean;
}

export interface Run extends Record<TestStatus, number> {
  run_id: string;
  suite_id: number;
  suite_name: string;
  status: RunStatus;
  mode: "docker" | "standalone";
  options: RunOptions;
  started_at: string;
  finished_at: string | null;
  duration_ms: number | null;
  total_tests: number;
}

export interface RunReport extends Run {
  tests: TestResult[];
}

/** Such as "3 passed, 1 failed". */
export function tally(run: Run): string {
  const counts = TEST_STATUSES.filter((status) => run[status] > 0).map((status) => `${run[status]} ${status}`);
  return counts.join(", ");
}

export function seconds(milliseconds: number): string {
  return `${(milliseconds / 1000).toFixed(1)}s`;
}

/** Why a test did not pass, as lines of plain text. */
export function explainFailure({ error_message, steps, assertions }: TestResult): string[] {
  const indented = (label: string, text: string): string[] => {
    const lines = text.trimEnd().split("\n");
    return lines.map((line, index) => `  ${index === 0 ? label.padEnd(10) : " ".repeat(10)}${line}`);
  };
  const output = steps
    .filter(({ status, phase }) => status === "failed" && phase !== "post_run")
    .flatMap(({ place, stdout, stderr }) => [
      `  at ${place}`,
      ...(stdout.trim() ? indented("stdout:", stdout) : []),
      ...(stderr.trim() ? indented("stderr:", stderr) : []),
    ]);
  const unmet = assertions
    .filter(({ passed }) => !passed)
    .flatMap(({ place, expr, message, expected, actual }) => [
      message ? `${message}: ${expr}` : expr,
      `  at ${place}`,
      ...indented("expected:", expected),
      ...indented("actual:", actual),
    ]);
  return [...(error_message ? [error_message] : []), ...output, ...unmet];
}
