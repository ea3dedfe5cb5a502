PRAGMA foreign_keys = OFF;
BEGIN TRANSACTION;
CREATE TABLE events (
  number INTEGER PRIMARY KEY AUTOINCREMENT,
  run_id TEXT NOT NULL REFERENCES runs (run_id) ON DELETE CASCADE,
  event TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,'96167bd671e2','{"type":"run_started","run_id":"96167bd671e2","total_tests":1}');
INSERT INTO "events" VALUES(2,'96167bd671e2','{"type":"test_started","run_id":"96167bd671e2","test_id":"sums/count","name":"count"}');
INSERT INTO "events" VALUES(3,'96167bd671e2','{"type":"step_completed","run_id":"96167bd671e2","test_id":"sums/count","step_index":0,"phase":"test","status":"passed","duration_ms":61,"handler":"shell","name":"shell echo 41"}');
INSERT INTO "events" VALUES(4,'96167bd671e2','{"type":"test_completed","run_id":"96167bd671e2","test_id":"sums/count","status":"failed","duration_ms":1141,"steps_passed":1,"steps_failed":0}');
INSERT INTO "events" VALUES(5,'96167bd671e2','{"type":"run_completed","run_id":"96167bd671e2","status":"failed","passed":0,"failed":1,"crashed":0,"skipped":0,"duration_ms":1565}');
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
INSERT INTO "runs" VALUES(1,'96167bd671e2',1,'failed','standalone','{"docker":false}','{"host":"host","pid":13278,"started":"f2ab2b13:1522688"}','2026-12-21T07:42:44.707Z','2026-12-21T07:42:46.272Z');
CREATE TABLE step_results (
  run_id TEXT NOT NULL,
  test_id TEXT NOT NULL,
  step_index INTEGER NOT NULL,
  step TEXT NOT NULL,
  PRIMARY KEY (run_id, test_id, step_index),
  FOREIGN KEY (run_id, test_id) REFERENCES test_results ON DELETE CASCADE
);
INSERT INTO "step_results" VALUES('96167bd671e2','sums/count',0,'{"phase":"test","name":"shell echo 41","place":"suites/sums/count/test.yaml, line 1, test[0]","handler":"shell","status":"passed","duration_ms":61,"exit_code":0,"stdout":"41\n","stderr":""}');
CREATE TABLE suites (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  folder_path TEXT NOT NULL UNIQUE,
  suite_name TEXT NOT NULL,
  mode TEXT NOT NULL,
  test_count INTEGER NOT NULL,
  registered INTEGER NOT NULL DEFAULT 1
);
INSERT INTO "suites" VALUES(1,'/suites/sample','Sample','standalone',1,1);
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
INSERT INTO "test_results" VALUES('96167bd671e2','sums/count','sums','count','count','failed',1141,1,'1 of 1 assertion failed.','{"logs":{},"assertions":[{"place":"suites/sums/count/test.yaml, line 2, assertions[0]","expr":"${captured.n} == 42","passed":false,"expected":"== ''42''","actual":"''41''"}],"captured":{"n":"41\n"},"leaked":[]}');
CREATE INDEX events_of_run ON events (run_id);
CREATE TRIGGER run_is_final BEFORE UPDATE ON runs WHEN OLD.status NOT IN ('pending', 'running')
BEGIN SELECT RAISE(IGNORE); END;
CREATE TRIGGER test_is_final BEFORE UPDATE ON test_results WHEN OLD.status NOT IN ('pending', 'running')
BEGIN SELECT RAISE(IGNORE); END;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('suites',1);
INSERT INTO "sqlite_sequence" VALUES('runs',1);
INSERT INTO "sqlite_sequence" VALUES('events',5);
COMMIT;
PRAGMA user_version = 1;
