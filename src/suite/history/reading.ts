import { MeshError } from "../../protocol/errors.js";
import { type Run, type RunStatus, TEST_STATUSES, type TestResult, type TestRow } from "../results.js";
import type { Sql } from "./database.js";

export interface RunFilter {
  suite_id?: number;
  status?: RunStatus;
  limit?: number;
  offset?: number;
}

const RUNS = `
  SELECT run_id, suite_id, suite_name, runs.status, runs.mode, options, started_at, finished_at,
    count(test_id) AS total_tests,
    ${TEST_STATUSES.map((status) => `count(*) FILTER (WHERE test_results.status = '${status}') AS ${status}`).join(", ")}
  FROM runs JOIN suites ON suites.id = suite_id LEFT JOIN test_results USING (run_id)`;
const TEST_COLUMNS = "test_id, use_case, test_case, name, status, duration_ms, attempts, error_message";

function selectRuns(sql: Sql, choice: string, ...values: (string | number | null)[]): Run[] {
  const query = `${RUNS} WHERE number IN (SELECT number FROM runs ${choice}) GROUP BY number ORDER BY number DESC`;
  return sql.all<Run & { options: string }>(query, ...values).map((row) => ({
    ...row,
    options: JSON.parse(row.options),
    duration_ms: row.finished_at ? Date.parse(row.finished_at) - Date.parse(row.started_at) : null,
  }));
}

/** The newest first. */
export function listRuns(
  sql: Sql,
  { suite_id, status, limit = 20, offset = 0 }: RunFilter,
): { runs: Run[]; total: number } {
  const where = "WHERE suite_id = coalesce(?, suite_id) AND status = coalesce(?, status)";
  const values = [suite_id ?? null, status ?? null];
  return {
    runs: selectRuns(sql, `${where} ORDER BY number DESC LIMIT ? OFFSET ?`, ...values, limit, offset),
    total: sql.get<{ total: number }>(`SELECT count(*) AS total FROM runs ${where}`, ...values)?.total ?? 0,
  };
}

/** By its id, the start of that, or `latest`. */
export function findRun(sql: Sql, id: string): Run {
  const [run, rival] =
    id === "latest" ? listRuns(sql, { limit: 1 }).runs : selectRuns(sql, "WHERE instr(run_id, ?) = 1 LIMIT 2", id);
  if (run && id && !rival) {
    return run;
  }
  throw new MeshError(rival ? `Several runs begin with "${id}".` : `There is no run "${id}".`, {
    code: "NOT_FOUND",
    hint: "`meshctl test --history` lists the runs.",
  });
}

export function listTests(sql: Sql, runId: string): TestRow[] {
  return sql.all(`SELECT ${TEST_COLUMNS} FROM test_results WHERE run_id = ? ORDER BY rowid`, runId);
}

export function findTest(sql: Sql, runId: string, testId: string): TestResult {
  const which = "WHERE run_id = ? AND test_id = ?";
  const found = sql.get<TestRow & { evidence: string }>(
    `SELECT ${TEST_COLUMNS}, evidence FROM test_results ${which}`,
    runId,
    testId,
  );
  if (!found) {
    throw new MeshError(`The run ${runId} has no test "${testId}".`, { code: "NOT_FOUND" });
  }
  const { evidence, ...row } = found;
  const steps = sql.all<{ step: string }>(`SELECT step FROM step_results ${which} ORDER BY step_index`, runId, testId);
  const none = { assertions: [], captured: {}, leaked: [], logs: {} };
  return { ...row, steps: steps.map(({ step }) => JSON.parse(step)), ...none, ...JSON.parse(evidence) };
}
