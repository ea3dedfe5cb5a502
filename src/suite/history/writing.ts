import { hostname } from "node:os";
import type { JsonObject } from "../../protocol/json.js";
import { identify, isRunning, type ProcessId } from "../../system/processes.js";
import { isOpen, type RunStatus, type TestResult, type Verdict } from "../results.js";
import type { Sql } from "./database.js";
import { findRun, findTest, listTests } from "./reading.js";

const EVENTS_KEPT = 20_000;
/** A process of another host or container cannot be looked for. */
const FOREIGN_RUN_MS = 24 * 3_600_000;

export type RunEvent = JsonObject & { type: string; run_id: string };

export function announce(sql: Sql, event: RunEvent): void {
  sql.run("INSERT INTO events (run_id, event) VALUES (?, ?)", event.run_id, JSON.stringify(event));
  sql.run("DELETE FROM events WHERE number <= last_insert_rowid() - ?", EVENTS_KEPT);
}

/** Makes a pending run this process's. False if it is not pending. */
export function startRun(sql: Sql, run_id: string): boolean {
  const owner = JSON.stringify({ host: hostname(), ...identify(process.pid) });
  const update =
    "UPDATE runs SET status = 'running', owner = ?, started_at = ? WHERE run_id = ? AND status = 'pending'";
  if (sql.run(update, owner, new Date().toISOString(), run_id) === 0) {
    return false;
  }
  announce(sql, { type: "run_started", run_id, total_tests: findRun(sql, run_id).total_tests });
  return true;
}

/** A test that has a final state keeps it, and `changed` is false. */
export function updateTest(
  sql: Sql,
  run_id: string,
  test_id: string,
  verdict: Verdict,
): { changed: boolean; result: TestResult } {
  const { status, error_message = null, duration_ms = 0, attempts = null, ...evidence } = verdict;
  const update = `UPDATE test_results SET status = ?, error_message = ?, duration_ms = ?, attempts = coalesce(?, attempts),
    evidence = ? WHERE run_id = ? AND test_id = ?`;
  const changed =
    sql.run(update, status, error_message, duration_ms, attempts, JSON.stringify(evidence), run_id, test_id) > 0;
  // The steps that are kept are those of the last attempt.
  if (changed && attempts && status === "running") {
    sql.run("DELETE FROM step_results WHERE run_id = ? AND test_id = ?", run_id, test_id);
  }
  const result = findTest(sql, run_id, test_id);
  const count = (wanted: string): number => result.steps.filter((step) => step.status === wanted).length;
  if (changed && status === "running") {
    announce(sql, { type: "test_started", run_id, test_id, name: result.name });
  }
  if (changed && !isOpen(status)) {
    const steps = { steps_passed: count("passed"), steps_failed: count("failed") };
    announce(sql, { type: "test_completed", run_id, test_id, status, duration_ms, ...steps });
  }
  return { changed, result };
}

/** Gives a run and each of its tests a final state. Unless one is given, the run's follows from its tests'. */
export function finishRun(sql: Sql, run_id: string, given?: RunStatus): boolean {
  if (!isOpen(findRun(sql, run_id).status)) {
    return false;
  }
  for (const { test_id, status } of listTests(sql, run_id).filter((test) => isOpen(test.status))) {
    const crashed = status === "running" && given !== "cancelled";
    const error_message = `The run ended before this test ${status === "running" ? "did" : "began"}.`;
    updateTest(sql, run_id, test_id, { status: crashed ? "crashed" : "skipped", error_message });
  }
  const { passed, failed, crashed, skipped, started_at } = findRun(sql, run_id);
  const status = given ?? (failed + crashed > 0 ? "failed" : "completed");
  const now = new Date();
  sql.run("UPDATE runs SET status = ?, finished_at = ? WHERE run_id = ?", status, now.toISOString(), run_id);
  const duration_ms = now.getTime() - Date.parse(started_at);
  announce(sql, { type: "run_completed", run_id, status, passed, failed, crashed, skipped, duration_ms });
  return true;
}

/** Finishes the runs whose process is gone. */
export function markCrashedRuns(sql: Sql): void {
  const query = "SELECT run_id, owner, started_at FROM runs WHERE status = 'running'";
  for (const { run_id, owner, started_at } of sql.all<Record<"run_id" | "owner" | "started_at", string>>(query)) {
    const { host, ...id }: ProcessId & { host: string } = JSON.parse(owner);
    const alive = host === hostname() ? isRunning(id) : Date.now() - Date.parse(started_at) < FOREIGN_RUN_MS;
    if (!alive) {
      finishRun(sql, run_id, "crashed");
    }
  }
}
