import { MeshError } from "../../protocol/errors.js";
import type { Suite } from "../format/suite.js";
import type { Sql } from "./database.js";

export interface SuiteRow {
  id: number;
  folder_path: string;
  suite_name: string;
  mode: string;
  test_count: number;
}

const COLUMNS = "id, folder_path, suite_name, mode, test_count";

/** Enters a suite, or brings its entry up to date. */
export function registerSuite(sql: Sql, { folder, config, tests }: Suite): SuiteRow {
  const upsert = `INSERT INTO suites (folder_path, suite_name, mode, test_count) VALUES (?1, ?2, ?3, ?4)
    ON CONFLICT (folder_path) DO UPDATE SET suite_name = ?2, mode = ?3, test_count = ?4, registered = 1 RETURNING ${COLUMNS}`;
  return sql.all<SuiteRow>(upsert, folder, config.name, config.mode, tests.length)[0] as SuiteRow;
}

export function listSuites(sql: Sql): SuiteRow[] {
  return sql.all(`SELECT ${COLUMNS} FROM suites WHERE registered ORDER BY suite_name, id`);
}

export function findSuite(sql: Sql, id: string | number): SuiteRow {
  const row = listSuites(sql).find((suite) => String(suite.id) === String(id));
  if (row) {
    return row;
  }
  throw new MeshError(`No suite is registered under the id "${id}".`, { code: "NOT_FOUND" });
}

/** Its runs stay in the history, and its files on the disk. */
export function unregisterSuite(sql: Sql, id: string): void {
  sql.run("UPDATE suites SET registered = 0 WHERE id = ?", findSuite(sql, id).id);
}
