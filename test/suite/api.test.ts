// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import sqlite from "node-sqlite3-wasm";
import { expect, it } from "vitest";
import { Suite } from "../../src/suite/format/suite.js";
import { History } from "../../src/suite/history/history.js";
import { http, ROOT, tempFolder } from "../support/basics.js";
import { alive } from "../support/cli.js";
import { PATIENCE, serveApi, sh, suiteFiles, suiteSpace } from "./support.js";

const eventsIn = (text) => [...text.matchAll(/^data: (.*)/gm)].map(([, data]) => JSON.parse(data));

const COMMENTED = `# About this test
name: "Edited" # beside the name
test:
  # Before the first step
  - handler: shell
    command: echo one # beside the command
    timeout: 1.50

  - handler: wait
# At the end
`;

it("needs the token, stays inside registered suites, and edits a test without losing its comments", async () => {
  const outside = tempFolder({ "test.yaml": "test: [{ handler: wait }]" });
  const cli = await suiteSpace(
    { "a/b": COMMENTED.replaceAll("\n", "\r\n") },
    { "config.yaml": "# Ours\nsuite:\n  name: Old # here\nvendor: { api_key: hush-hush, url: x }\n" },
  );
  symlinkSync(outside, join(cli.cwd, "suites/a/linked"));
  const { origin, ask, get } = await serveApi(cli);
  const saved = (file = "suites/a/b/test.yaml") => readFileSync(join(cli.cwd, file), "utf8");
  const tests = "/api/suites/1/tests";

  expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:/);
  expect((await http(`${origin}/health`)).json).toEqual({ status: "ok" });
  for (const path of [
    "/api/suites",
    "/api/events",
    "/config",
    "/config/suite",
    "/state/a/b",
    "/capture/a/b",
    "/progress/a/b",
    "/log/a/b",
  ]) {
    expect([(await http(origin + path)).status, (await http(origin + path, { body: {} })).status], path).toEqual([
      401, 401,
    ]);
  }
  expect((await ask("GET", "/api/suites", undefined, { origin: "https://site.example" })).status).toBe(403);
  expect((await ask("POST", "/api/suites", { folder_path: outside })).json.error).toContain("is not a test suite");
  expect((await ask("GET", `${tests}/..%2F..%2Fconfig/yaml`)).status).toBe(404);
  expect((await ask("PUT", `${tests}/a/linked/yaml`, { yaml: COMMENTED })).status).toBe(403);

  expect((await get("/config")).vendor).toEqual({ api_key: "***", url: "x" });
  expect((await get("/config/suite.name")).value).toBe("Old");
  expect((await ask("PUT", "/api/suites/1", { suite_name: "New" })).json.suite_name).toBe("New");
  expect(saved("config.yaml")).toMatch(/^# Ours\nsuite:\n {2}name: New # here/);
  expect((await get(`${tests}?uc=a`)).tests.map(({ name }) => name)).toEqual(["Edited", "linked"]);
  expect((await get(`${tests}?tag=none`)).tests).toEqual([]);

  const { version, yaml } = await get(`${tests}/a%2Fb/yaml`);
  expect(yaml).toBe(COMMENTED);
  await ask("PUT", `${tests}/a/b/steps/test/0`, { command: "echo two", capture: "said" });
  await ask("DELETE", `${tests}/a/b/steps/test/1`);
  await ask("POST", `${tests}/a/b/steps/post_run`, sh("true"));
  const edited = saved();
  expect(edited.match(/#.*/g)).toEqual(COMMENTED.match(/#.*/g));
  expect(edited).toContain("echo two # beside the command\r\n    timeout: 1.50\r\n    capture: said\r\n");
  expect(edited).toMatch(/name: "Edited".*post_run:\r\n {2}- handler: shell/s);
  expect(edited).not.toContain("wait");

  expect(await ask("PUT", `${tests}/a/b/steps/test/0`, { comand: "x" })).toMatchObject({
    status: 422,
    json: { hint: 'Did you mean "command"?' },
  });
  expect((await ask("DELETE", `${tests}/a/b/steps/test/7`)).status).toBe(404);
  expect((await ask("PUT", `${tests}/a/b/yaml`, { yaml, version })).status).toBe(409);
  expect((await ask("PUT", `${tests}/a/b/yaml`, "{")).status).toBe(400);
  expect(saved()).toBe(edited);

  await ask("DELETE", "/api/suites/1");
  expect((await ask("PUT", `${tests}/a/b/yaml`, { yaml })).status).toBe(404);
  expect((await ask("POST", "/api/suites/1/run")).status).toBe(404);
  expect(await ask("POST", "/api/suites", { folder_path: cli.cwd })).toMatchObject({ status: 201, json: { id: 1 } });
  expect((await ask("POST", "/api/suites/1/sync")).json.test_count).toBe(2);
});

it("starts, streams and cancels runs, shares state with their steps, and never changes a final state", async () => {
  const cli = await suiteSpace({
    "a/talks": {
      test: [sh("echo $TSUITE_API $TSUITE_TOKEN > $OUT/api; until [ -e $OUT/go ]; do sleep 0.02; done")],
      assertions: ["${state.port} == 7", "${captured.word} == hi"],
    },
    "b/hangs": { test: [sh("echo $$ > $OUT/pids; sleep 600")] },
  });
  const { origin, token, ask, get } = await serveApi(cli);

  const runner = cli.test("--uc", "a", "--api-url", origin);
  await expect.poll(() => cli.read("api"), PATIENCE).toBe(`${origin} ${token}\n`);
  const live = await get("/api/runs/latest");
  expect(live).toMatchObject({ status: "running", running: 1 });
  const stream = ask("GET", `/api/runs/${live.run_id}/stream`);
  await ask("POST", "/state/a/talks", { port: 7 });
  await ask("POST", "/capture/a%2Ftalks", { name: "word", value: "hi" });
  await ask("POST", "/progress/a/talks", { step: 1 });
  await ask("POST", "/log/a/talks", { message: "half way" });
  expect((await ask("POST", `/api/runs/${live.run_id}/cancel`)).status).toBe(409);
  writeFileSync(join(cli.out, "go"), "");
  expect((await runner).run.status).toBe("completed");
  expect(eventsIn((await stream).text)).toMatchObject([
    { type: "run_started", total_tests: 1 },
    { type: "test_started", test_id: "a/talks", name: "talks" },
    { type: "test_progress", step: 1 },
    { type: "test_log", message: "half way" },
    { type: "step_completed", step_index: 0, phase: "test", status: "passed", handler: "shell" },
    { type: "test_completed", status: "passed", steps_passed: 1, steps_failed: 0 },
    { type: "run_completed", passed: 1, failed: 0, skipped: 0 },
  ]);
  expect((await get(`/api/runs/${live.run_id}/tests/a/talks`)).captured).toEqual({ word: "hi" });
  expect((await ask("GET", "/state/a/talks")).status).toBe(404);

  const hanging = (await ask("POST", "/api/runs", { suite_id: 1, uc: "b" })).json;
  expect(hanging.status).toBe("pending");
  expect((await ask("POST", `/api/runs/${hanging.run_id}/start`)).status).toBe(202);
  await expect.poll(cli.noted, PATIENCE).toHaveLength(1);
  expect((await ask("POST", `/api/runs/${hanging.run_id}/cancel`)).json.status).toBe("cancelled");
  expect(cli.noted().filter(alive)).toEqual([]);
  expect((await ask("POST", `/api/runs/${hanging.run_id}/start`)).status).toBe(409);

  const { run_id } = (await ask("POST", "/api/runs", { suite_id: 1 })).json;
  const patch = async (status) =>
    (await ask("PATCH", `/api/runs/${run_id}/tests/a/talks`, { status, duration_ms: 5 })).status;
  expect([await patch("failed"), await patch("failed"), await patch("passed"), await patch("running")]).toEqual([
    200, 200, 409, 409,
  ]);
  expect((await ask("POST", `/api/runs/${run_id}/complete`)).json).toMatchObject({
    status: "failed",
    failed: 1,
    skipped: 1,
  });
  expect((await ask("POST", `/api/runs/${run_id}/complete`)).status).toBe(409);

  expect((await get(`/api/runs/${run_id}/tests/tree`)).use_cases).toMatchObject([
    { use_case: "a", tests: [{ status: "failed" }] },
    { use_case: "b" },
  ]);
  expect(await get("/api/runs?limit=1&offset=1")).toMatchObject({ total: 3, runs: [{ status: "cancelled" }] });
  expect((await get("/api/runs?status=failed")).runs).toMatchObject([{ run_id }]);
  expect(await get("/api/stats")).toMatchObject({ total_runs: 3, passed: 1, failed: 1, pass_rate: 0.5 });
  expect((await get("/api/stats/flaky")).tests).toMatchObject([{ test_id: "a/talks", passed: 1, failed: 1 }]);
  expect((await get("/api/stats/slowest?limit=1")).tests).toMatchObject([{ test_id: "a/talks", runs: 2 }]);
  expect((await get(`/api/compare/${live.run_id}/${run_id}`)).tests.map(({ change }) => change)).toEqual([
    "regressed",
    "added",
  ]);
});

it("keeps the history private and its final states final, and refuses a file that it cannot read", async () => {
  const home = tempFolder();
  const file = join(home, "tests/results.db");
  const history = new History({ MCP_MESH_HOME: home });
  const suite = new Suite(tempFolder(suiteFiles({ "a/b": "" })));
  const id = await history.createRun(suite, [{ ...suite.tests[0], name: "b" }], {});
  await history.finishRun(id, "cancelled");
  await history.use((sql) => ["runs", "test_results"].map((table) => sql.run(`UPDATE ${table} SET status = 'passed'`)));
  expect(await history.report(id)).toMatchObject({ status: "cancelled", tests: [{ status: "skipped" }] });
  expect(statSync(file).mode & 0o777).toBe(0o600);

  await history.use((sql) => sql.run("PRAGMA user_version = 2"));
  await expect(history.report(id)).rejects.toThrow("it has format 2");
  writeFileSync(file, "Not a database, but someone's notes.");
  await expect(history.report(id)).rejects.toThrow("Cannot use the history");
  expect(readFileSync(file, "utf8")).toContain("notes");
});

it("opens a history of format 1", async () => {
  const home = tempFolder({ "tests/results.db": "" });
  const database = new sqlite.Database(join(home, "tests/results.db"));
  database.exec(readFileSync(join(ROOT, "test/surface/stored/1/results.sql"), "utf8"));
  database.close();
  const test = { steps: [{ stdout: "41\n" }], assertions: [{ passed: false }], captured: { n: "41\n" } };
  expect(await new History({ MCP_MESH_HOME: home }).report("latest")).toMatchObject({
    status: "failed",
    tests: [test],
  });
});
