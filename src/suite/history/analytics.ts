import { isBad, type Run, type TestRow, type TestStatus } from "../results.js";
import type { Sql } from "./database.js";
import { findRun, listTests } from "./reading.js";

/** A test is judged by this many of its latest results, so that an old fault does not mark it for ever. */
const WINDOW = 20;

export interface TestRecord {
  suite_id: number;
  suite_name: string;
  test_id: string;
  runs: number;
  passed: number;
  failed: number;
  /** Passes that took more than one attempt. */
  retried: number;
  average_ms: number;
  max_ms: number;
}

export type Change = "regressed" | "fixed" | "changed" | "added" | "removed" | "same";
type Side = Pick<TestRow, "status" | "duration_ms"> | null;

export interface Comparison {
  before: Run;
  after: Run;
  tests: { test_id: string; change: Change; before: Side; after: Side }[];
}

const RECORDS = `
  SELECT suite_id, suite_name, test_id, count(*) AS runs,
    sum(status = 'passed') AS passed, sum(status != 'passed') AS failed, sum(status = 'passed' AND attempts > 1) AS retried,
    round(avg(duration_ms)) AS average_ms, max(duration_ms) AS max_ms
  FROM (
    SELECT suite_id, test_id, t.status, duration_ms, attempts,
      row_number() OVER (PARTITION BY suite_id, test_id ORDER BY number DESC) AS age
    FROM test_results t JOIN runs USING (run_id) WHERE t.status IN ('passed', 'failed') AND duration_ms > 0
  ) JOIN suites ON id = suite_id
  WHERE age <= ${WINDOW} AND suite_id = coalesce(?, suite_id) GROUP BY suite_id, test_id`;

export function flakyTests(sql: Sql, limit: number, suiteId?: number): TestRecord[] {
  const mixed =
    "HAVING passed > 0 AND failed + retried > 0 ORDER BY min(passed, failed + retried) * 1.0 / runs DESC, test_id";
  return sql.all(`${RECORDS} ${mixed} LIMIT ?`, suiteId ?? null, limit);
}

export function slowestTests(sql: Sql, limit: number, suiteId?: number): TestRecord[] {
  return sql.all(`${RECORDS} ORDER BY average_ms DESC, test_id LIMIT ?`, suiteId ?? null, limit);
}

export function totals(sql: Sql, suiteId?: number): Record<string, number | null> | undefined {
  const count = (status: TestStatus): string => `count(*) FILTER (WHERE t.status = '${status}')`;
  return sql.get(
    `SELECT count(DISTINCT run_id) AS total_runs, count(*) AS total_tests, ${count("passed")} AS passed,
      ${count("failed")} AS failed, ${count("crashed")} AS crashed, ${count("skipped")} AS skipped,
      ${count("passed")} * 1.0 / (${count("passed")} + ${count("failed")} + ${count("crashed")}) AS pass_rate
    FROM test_results t JOIN runs USING (run_id) WHERE suite_id = coalesce(?, suite_id)`,
    suiteId ?? null,
  );
}

/** What matters most comes first. */
export function compareRuns(sql: Sql, first: string, second: string): Comparison {
  const [before, after] = [findRun(sql, first), findRun(sql, second)];
  const sides = ({ run_id }: Run): Map<string, Side> =>
    new Map(listTests(sql, run_id).map(({ test_id, status, duration_ms }) => [test_id, { status, duration_ms }]));
  const [old, young] = [sides(before), sides(after)];
  const order: Change[] = ["regressed", "fixed", "changed", "added", "removed", "same"];
  const tests = [...new Set([...old.keys(), ...young.keys()])].sort().map((test_id) => {
    const pair = { before: old.get(test_id) ?? null, after: young.get(test_id) ?? null };
    return { test_id, change: changeOf(pair.before?.status, pair.after?.status), ...pair };
  });
  return { before, after, tests: tests.sort((a, b) => order.indexOf(a.change) - order.indexOf(b.change)) };
}

function changeOf(before: TestStatus | undefined, after: TestStatus | undefined): Change {
  if (!before || !after) {
    return before ? "removed" : "added";
  }
  if (before === "passed" && isBad(after)) {
    return "regressed";
  }
  if (isBad(before) && after === "passed") {
    return "fixed";
  }
  return before === after ? "same" : "changed";
}
