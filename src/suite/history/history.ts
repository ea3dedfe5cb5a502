import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import type { Suite } from "../format/suite.js";
import { testsFolder } from "../paths.js";
import type { TestSummary } from "../plan.js";
import type { Run, RunOptions, RunReport, RunStatus, StepResult, TestResult, TestRow, Verdict } from "../results.js";
import { SharedDatabase, type Sql } from "./database.js";
import { findRun, findTest, listTests } from "./reading.js";
import { registerSuite } from "./suites.js";
import { announce, finishRun, markCrashedRuns, startRun, updateTest } from "./writing.js";

const RUNS_KEPT = 200;

/** Runs and their results, for every process that has the same MCP_MESH_HOME. */
export class History {
  readonly #database: SharedDatabase;

  constructor(env: Env) {
    this.#database = new SharedDatabase(join(testsFolder(env), "results.db"));
  }

  /** One transaction, in which no run is `running` unless its process is. */
  use<T>(work: (sql: Sql) => T): Promise<T> {
    return this.#database.transact((sql) => {
      markCrashedRuns(sql);
      return work(sql);
    });
  }

  createRun(suite: Suite, tests: TestSummary[], options: RunOptions): Promise<string> {
    const id = randomBytes(6).toString("hex");
    return this.use((sql) => {
      const suiteId = registerSuite(sql, suite).id;
      const values = [
        id,
        suiteId,
        options.docker ? "docker" : "standalone",
        JSON.stringify(options),
        new Date().toISOString(),
      ];
      sql.run("INSERT INTO runs (run_id, suite_id, mode, options, started_at) VALUES (?, ?, ?, ?, ?)", ...values);
      for (const { test_id, use_case, test_case, name } of tests) {
        const insert = "INSERT INTO test_results (run_id, test_id, use_case, test_case, name) VALUES (?, ?, ?, ?, ?)";
        sql.run(insert, id, test_id, use_case, test_case, name);
      }
      const old = "SELECT number FROM runs WHERE suite_id = ? ORDER BY number DESC LIMIT -1 OFFSET ?";
      sql.run(`DELETE FROM runs WHERE status != 'running' AND number IN (${old})`, suiteId, RUNS_KEPT);
      return id;
    });
  }

  async startRun(runId: string): Promise<void> {
    if (await this.use((sql) => startRun(sql, runId))) {
      return;
    }
    throw new MeshError(`The run ${runId} is not pending.`, { code: "CONFLICT" });
  }

  updateTest(runId: string, testId: string, verdict: Verdict): Promise<{ changed: boolean; result: TestResult }> {
    return this.use((sql) => updateTest(sql, runId, testId, verdict));
  }

  addStep(run_id: string, test_id: string, step: StepResult): Promise<void> {
    return this.use((sql) => {
      const steps = "SELECT count(*) FROM step_results WHERE run_id = ?1 AND test_id = ?2";
      const insert = `INSERT INTO step_results SELECT run_id, test_id, (${steps}), ?3 FROM test_results
        WHERE run_id = ?1 AND test_id = ?2 AND status = 'running' RETURNING step_index`;
      const [added] = sql.all<{ step_index: number }>(insert, run_id, test_id, JSON.stringify(step));
      const { phase, status, duration_ms, handler, name } = step;
      if (added) {
        announce(sql, { type: "step_completed", run_id, test_id, ...added, phase, status, duration_ms, handler, name });
      }
    });
  }

  finishRun(runId: string, status?: RunStatus): Promise<boolean> {
    return this.use((sql) => finishRun(sql, runId, status));
  }

  report(id: string): Promise<RunReport> {
    return this.use((sql) => {
      const run = findRun(sql, id);
      return { ...run, tests: listTests(sql, run.run_id).map(({ test_id }) => findTest(sql, run.run_id, test_id)) };
    });
  }

  /** The folder of a run's suite, which may be gone by now. */
  folderOf({ suite_id }: Run): Promise<string> {
    const query = "SELECT folder_path FROM suites WHERE id = ?";
    return this.use((sql) => sql.get<{ folder_path: string }>(query, suite_id)?.folder_path ?? "");
  }

  /** The suite's latest run that has ended. */
  lastRunOf(folder: string): Promise<(Run & { tests: TestRow[] }) | undefined> {
    const query = `SELECT run_id FROM runs JOIN suites ON id = suite_id
      WHERE folder_path = ? AND finished_at IS NOT NULL ORDER BY number DESC LIMIT 1`;
    return this.use((sql) => {
      const id = sql.get<{ run_id: string }>(query, folder)?.run_id;
      return id === undefined ? undefined : { ...findRun(sql, id), tests: listTests(sql, id) };
    });
  }

  /** Deletes one run, or all but those under way. Resolves to how many that was. */
  clear(id?: string): Promise<number> {
    return this.use((sql) => {
      const run = id === undefined ? undefined : findRun(sql, id);
      if (run?.status === "running") {
        throw new MeshError(`The run ${run.run_id} is under way.`, { code: "CONFLICT" });
      }
      // What steps printed should not linger in the file's free pages.
      sql.all("PRAGMA secure_delete = ON");
      return sql.run(
        "DELETE FROM runs WHERE status != 'running' AND run_id = coalesce(?, run_id)",
        run?.run_id ?? null,
      );
    });
  }
}
