// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { PATIENCE, problemsOf, programs, sh, suiteSpace } from "../suite/support.js";
import { ROOT } from "../support/basics.js";
import { alive } from "../support/cli.js";

it.each([
  ["SIGINT", "cancelled", "skipped"],
  ["SIGKILL", "crashed", "crashed"],
])("after %s to the runner, its tests clean up and the run is %s", async (signal, status, testStatus) => {
  const cli = await suiteSpace({
    "a/first": {
      test: [sh("sleep 600 & echo $PPID $$ $! > $OUT/pids; wait")],
      post_run: [sh("echo tidied > $OUT/post")],
    },
    "a/second": { test: [sh("true")] },
  });
  const runner = cli.spawn(["test"]);
  await expect.poll(cli.noted, PATIENCE).toHaveLength(3);
  runner.kill(signal);
  if (signal === "SIGINT") {
    expect((await runner).exitCode).toBe(130);
  } else {
    await expect.poll(() => cli.noted().filter(alive), PATIENCE).toEqual([]);
  }

  expect([cli.noted().filter(alive), cli.leftFolders(), cli.read("post")]).toEqual([[], [], "tidied\n"]);
  const [run] = (await cli.json("test", "--history")).runs;
  expect(run).toMatchObject({ status, [testStatus]: signal === "SIGINT" ? 2 : 1, running: 0, pending: 0 });
});

it("retries, stops early, compares and clears, also as tsuite", async () => {
  const cli = await suiteSpace(
    {
      "a/1-flaky": {
        test: [sh("[ -e $OUT/tried ] || { : > $OUT/tried; sleep 600 & echo $! > $OUT/pids; kill -9 $PPID; }")],
      },
      "a/2-broken": { test: [sh("[ -e $OUT/mended ]")] },
      "a/3-late": { test: [sh("true")] },
    },
    { "config.yaml": { defaults: { retry: 1 }, reports: { formats: ["json"], keep_last: 1 } }, "reports/mine/x": "" },
  );
  const first = await cli.test("--stop-on-fail", "--report");
  expect(first.run.tests.map(({ status, attempts }) => `${status} ${attempts}`)).toEqual([
    "passed 2",
    "failed 2",
    "skipped 0",
  ]);
  expect(cli.noted().map(alive)).toEqual([false]);

  writeFileSync(join(cli.out, "mended"), "");
  const tsuite = (...args) =>
    execa(join(ROOT, "bin/tsuite.js"), args, { cwd: cli.cwd, env: cli.env, extendEnv: false });
  expect((await tsuite("run", "--retry-failed")).stdout).toMatch(/^passed +a\/2-broken .*\n\n1 passed in/);
  const { stdout } = await cli.run("test", "--compare", first.run.run_id.slice(0, 8), "latest");
  expect(stdout.split("\n")[1]).toMatch(/a\/2-broken +fixed +failed \S+ +passed/);

  const { files } = await cli.json("test", "--report-run", "latest");
  expect(readdirSync(join(cli.cwd, "reports")).sort()).toEqual([JSON.parse(readFileSync(files[0])).run_id, "mine"]);
  expect((await cli.run("test", "clear", "--run-id", first.run.run_id)).stderr).toBe("Deleted 1 run");
  expect((await cli.run("test", "clear", "--all")).stderr).toBe("Deleted 1 run");
});

it("with --docker, hands each test to a container that has the mounts and only the variables it names", async () => {
  const docker = `#!/bin/sh\nexec "${process.execPath}" "${join(ROOT, "test/fixtures/docker.js")}" "$@"\n`;
  const cli = await suiteSpace(
    {
      "a/b": {
        test: [
          sh(
            'cat /artifacts/own /uc-artifacts/linked > /workspace/both; echo "${env:API_TOKEN}|$UNNAMED|${registry_port}"; meshctl --version',
          ),
        ],
        assertions: [
          "${file:/workspace/both} == 'own,shared'",
          "${stdout} matches '^hush-hush\\|\\|8000\\nmeshctl version'",
        ],
      },
    },
    {
      "suites/a/b/artifacts/own": "own,",
      "suites/a/artifacts/.keep": "",
      "shared.txt": "shared",
      "config.yaml": { docker: { network: "none" } },
    },
    { API_TOKEN: "hush-hush", UNNAMED: "x", ...programs({ docker }) },
  );
  symlinkSync("../../../shared.txt", join(cli.cwd, "suites/a/artifacts/linked"));
  const result = await cli.test("--docker", "--image", "mine:1");
  expect(problemsOf(result)).toBe("");
  expect(result.run.mode).toBe("docker");

  const [, run, remove] = cli.read("docker").trim().split("\n");
  expect(run).toMatch(/^run --rm .*--network=none .* mine:1 \/opt\/meshctl\/bin\/run.js __test$/);
  expect(run).not.toContain("hush");
  expect(remove).toBe(`rm --force --volumes ${/--name=(\S+)/.exec(run)[1]}`);
  expect(cli.leftFolders()).toEqual([]);
});
