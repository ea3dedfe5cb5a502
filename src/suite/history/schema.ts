/** Kept in the file's `user_version`. */
export const FORMAT = 1;

const OPEN = "('pending', 'running')";

export const SCHEMA = `
CREATE TABLE suites (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  folder_path TEXT NOT NULL UNIQUE,
  suite_name TEXT NOT NULL,
  mode TEXT NOT NULL,
  test_count INTEGER NOT NULL,
  registered INTEGER NOT NULL DEFAULT 1
);

CREATE TABLE runs (
  number INTEGER PRIMARY KEY AUTOINCREMENT,
  run_id TEXT NOT NULL UNIQUE,
  suite_id INTEGER NOT NULL REFERENCES suites,
  status TEXT NOT NULL DEFAULT 'pending',
  mode TEXT NOT NULL,
  options TEXT NOT NULL,
  owner TEXT,
  started_at TEXT NOT NULL,
  finished_at TEXT
);

CREATE TABLE test_results (
  run_id TEXT NOT NULL REFERENCES runs (run_id) ON DELETE CASCADE,
  test_id TEXT NOT NULL,
  use_case TEXT NOT NULL,
  test_case TEXT NOT NULL,
  name TEXT NOT NULL,
  status TEXT NOT NULL DEFAULT 'pending',
  duration_ms INTEGER NOT NULL DEFAULT 0,
  attempts INTEGER NOT NULL DEFAULT 0,
  error_message TEXT,
  evidence TEXT NOT NULL DEFAULT '{}',
  PRIMARY KEY (run_id, test_id)
);

CREATE TABLE step_results (
  run_id TEXT NOT NULL,
  test_id TEXT NOT NULL,
  step_index INTEGER NOT NULL,
  step TEXT NOT NULL,
  PRIMARY KEY (run_id, test_id, step_index),
  FOREIGN KEY (run_id, test_id) REFERENCES test_results ON DELETE CASCADE
);

CREATE TABLE events (
  number INTEGER PRIMARY KEY AUTOINCREMENT,
  run_id TEXT NOT NULL REFERENCES runs (run_id) ON DELETE CASCADE,
  event TEXT NOT NULL
);
CREATE INDEX events_of_run ON events (run_id);

CREATE TRIGGER run_is_final BEFORE UPDATE ON runs WHEN OLD.status NOT IN ${OPEN}
BEGIN SELECT RAISE(IGNORE); END;

CREATE TRIGGER test_is_final BEFORE UPDATE ON test_results WHEN OLD.status NOT IN ${OPEN}
BEGIN SELECT RAISE(IGNORE); END;

PRAGMA user_version = ${FORMAT};
`;
