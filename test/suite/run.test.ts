// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { spawn } from "node:child_process";
import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { parseEnvFile } from "../../src/system/env-file.js";
import { httpServer } from "../support/basics.js";
import { alive } from "../support/cli.js";
import { problemsOf, programs, sh, suiteSpace } from "./support.js";

// Each test here starts many processes.
vi.setConfig({ testTimeout: 180_000 });

it("reports a wrong expectation, a hanging step and leaked children, and leaves nothing behind", async () => {
  const bystander = spawn("sleep", ["601"]);
  onTestFinished(() => bystander.kill());
  // A session of its own, as `setsid` would give it.
  const escapee = `const child = require("child_process").spawn("sleep", ["602"], { detached: true, stdio: "ignore" });
    child.unref(); console.log(String(child.pid))`;
  const cli = await suiteSpace({
    "a/wrong": `test:
  - { handler: shell, command: echo 41 }
assertions:
  - expr: \${stdout} == 42
    message: The answer
  - expr: \${exit_code} == 0
post_run:
  - { handler: shell, command: exit 1 }
  - { handler: shell, command: echo tidied > $OUT/wrong }`,
    "a/hangs": {
      test: [
        sh("trap '' TERM; echo begun; sleep 600 & echo $$ $! >> $OUT/pids; wait", { name: "Hang", timeout: 1 }),
        sh("echo > $OUT/after"),
      ],
    },
    "a/slow": {
      timeout: 0.2,
      test: [{ handler: "wait", seconds: 600, ignore_errors: true }],
      post_run: [sh("echo tidied > $OUT/slow")],
    },
    "a/leaks": {
      test: [
        sh(`node -e '${escapee}' >> $OUT/pids`),
        sh("env -i sleep 603 & echo $! >> $OUT/pids; until ps -o args= -p $! | grep -q ^sleep; do :; done"),
      ],
    },
    "a/mounted": { test: [sh("echo > $OUT/after")], post_run: [sh("ls /workspace")] },
    "a/off": { disabled: true },
  });
  const result = await cli.test("-p", "5", "--report");

  expect(result.exitCode).toBe(1);
  expect(result.run).toMatchObject({ status: "failed", passed: 1, failed: 4, skipped: 1 });
  expect(result.text).toMatch(
    /The answer: \$\{stdout\} == 42\n\s+at suites\/a\/wrong\/test.yaml, line 4.*\n\s+expected: == '42'\n\s+actual: +'41'/,
  );
  expect(result["a/wrong"].assertions.map(({ passed }) => passed)).toEqual([false, true]);
  expect(result["a/hangs"]).toMatchObject({
    error_message: 'Step "Hang" failed: timed out after 1s.',
    steps: [{ exit_code: 124 }],
  });
  expect(result["a/slow"].error_message).toContain("the test timed out after 0.2s");
  expect(result["a/mounted"].error_message).toMatch(/^Refused: .*names \/workspace.*could empty. Write \$\{workdir\}/);
  expect(result["a/leaks"].leaked.map(({ command }) => command.slice(-9)).sort()).toEqual(["sleep 602", "sleep 603"]);
  expect(result.text).toMatch(/Leaked process \d+, now ended: sleep 602/);
  expect(["wrong", "slow", "after"].map(cli.read)).toEqual(["tidied\n", "tidied\n", ""]);

  expect(cli.noted().length).toBeGreaterThanOrEqual(2);
  expect(cli.noted().filter(alive)).toEqual([]);
  expect(cli.leftFolders()).toEqual([]);
  expect(alive(bystander.pid)).toBe(true);

  const report = (file) => readFileSync(join(cli.cwd, "reports", result.run.run_id, file), "utf8");
  expect(JSON.parse(report("report.json"))).toEqual({ format: 1, ...result.run });
  expect(report("junit.xml")).toContain('<testsuites name="Sample" tests="6" failures="4" errors="0" skipped="1"');
  expect(report("report.html")).toContain("1 passed, 4 failed, 1 skipped");
});

it("runs every handler, with captures and routines", async () => {
  let polls = 0;
  const server = await httpServer(({ url, method, headers }, response, body) => {
    response.statusCode = url === "/missing" ? 404 : url === "/ready" && ++polls < 3 ? 503 : 200;
    response.end(JSON.stringify({ method, type: headers["content-type"], who: headers["x-who"], body }));
  });
  const noting = '#!/bin/sh\necho "${0##*/} $*" >> "$OUT/calls"\n';
  const python3 = `${noting}[ "$2" != venv ] || { mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; }`;
  const write = (path, content) => ({ handler: "file", operation: "write", path, content });
  const checked = (step, ...assertions) => ({ ...step, assertions });
  const manifest = { dependencies: { sdk: "file:../gone", near: "file:.", meshctl: "file:../../x" } };
  const cli = await suiteSpace(
    {
      "a/all": {
        pre_run: [{ routine: "outer", params: { who: "Ada" } }],
        test: [
          checked(
            sh("echo one > /dev/stderr; echo two >&2; exit 3", { capture: "bad", ignore_errors: true }),
            "${stderr} matches 'one\\ntwo'",
          ),
          checked(
            sh('echo "$SLY"', { env: { SLY: "${captured.greeting}; $(exit)" } }),
            "${stdout} endswith '; $(exit)'",
          ),
          write("sub/n.txt", "${steps.bad.exit_code}"),
          checked({ handler: "file", operation: "read", path: "n.txt", workdir: "sub" }, "${stdout} == 3"),
          { handler: "file", operation: "delete", path: "sub" },
          { handler: "file", path: "sub", capture: "gone", ignore_errors: true },
          { handler: "wait", type: "http", url: `${server.url}/ready`, interval: "10ms" },
          {
            handler: "http",
            method: "post",
            url: server.url,
            headers: { "X-Who": "${env:WHO}" },
            body: { n: "${steps.bad.exit_code}" },
            capture: "posted",
          },
          checked(
            { handler: "http", url: `${server.url}/missing`, ignore_errors: true },
            "${status} == 404",
            "${last.success} == false",
          ),
          checked({ handler: "double", n: 21 }, "${stdout} == 42", "${state.seen} == 'Hi Ada x2'"),
          checked({ handler: "mirror", word: "${state.seen}" }, "${json:$.step.word} == 'Hi Ada x2'"),
          write("app/package.json", JSON.stringify(manifest)),
          write("app/pom.xml", "x"),
          write("app/requirements.txt", "x"),
          ...["npm-install", "maven-install"].map((handler) => ({ handler, path: "app" })),
          { handler: "pip-install", path: "app", packages: ["a>=1; x"] },
        ],
        assertions: [
          "${captured.bad} not exists",
          "${steps.gone.success} == false",
          '${jq:captured.posted:[.[]] | join(" ")} == \'POST application/json Bob {"n":3}\'',
          '${jsonfile:app/package.json:$.dependencies} == \'{"sdk":"*","near":"file:."}\'',
        ],
      },
    },
    {
      "global/routines.yaml": {
        routines: {
          outer: { steps: [{ routine: "inner", params: { word: "Hi ${params.who}" } }] },
          inner: {
            params: { word: {}, n: { default: 2 } },
            steps: [sh("echo ${params.word} x${params.n}", { capture: "greeting" })],
          },
        },
      },
      "handlers/double.ts": `export function execute(step: { n: number }, context) {
        context.state.seen = context.captured.greeting.trim();
        return { stdout: step.n * 2 };
      }`,
      "handlers/mirror.sh": "#!/bin/sh\ncat\n",
    },
    { WHO: "Bob", ...programs({ npm: noting, mvn: noting, python3 }) },
  );
  chmodSync(join(cli.cwd, "handlers/mirror.sh"), 0o755);
  const result = await cli.test();
  expect(problemsOf(result)).toBe("");
  expect(result["a/all"].assertions).toHaveLength(12);
  expect(polls).toBe(3);
  expect(cli.read("calls")).toMatch(
    /^npm install --prefix \. .*\nmvn .*dependency:resolve\npython3 -m venv .*\/work\/.venv\npython -m pip install .*-r \S+app\/requirements.txt a>=1; x\n$/,
  );
});

it("gives tests that run at once a mesh each, and keeps secrets out of what it records", async () => {
  const meet = (other) =>
    sh(
      `echo $PWD $MCP_MESH_HOME \${registry_port} "[$MCP_MESH_NAMESPACE]" > $OUT/\${params.own}; until [ -s $OUT/${other} ]; do sleep 0.02; done`,
    );
  const secrets = { FILED: "it's #filed", API_TOKEN: "from-the-environment" };
  const cli = await suiteSpace(
    {
      "a/one": { test: [{ routine: "meet", params: { own: "one" } }] },
      "a/two": {
        test: [
          { routine: "meet_back", params: { own: "two" } },
          sh("echo made-by-the-test", { name: "Log in", capture: "session_token" }),
          sh('echo "${env:FILED} ${captured.session_token}"', { capture: "status" }),
          { handler: "secrets", target: ".env", keys: ["FILED", "API_TOKEN"] },
          sh(
            "cp .env $OUT/env; cat .env; echo \"${env:FILED} <b>\"; printf '\\033[31m\\001'; ps -o args= -p $$ > $OUT/args",
            { capture: "shown" },
          ),
        ],
        assertions: ["${captured.shown} == '${env:API_TOKEN}'"],
      },
    },
    {
      "secrets.env": `FILED="${secrets.FILED}"\n`,
      "global/routines.yaml": { routines: { meet: { steps: [meet("two")] }, meet_back: { steps: [meet("one")] } } },
    },
    { API_TOKEN: secrets.API_TOKEN, MCP_MESH_NAMESPACE: "mine" },
  );
  const result = await cli.test("--parallel=2", "--verbose", "--report-dir", "out");
  const [one, two] = ["one", "two"].map((name) => cli.read(name).trim().split(" "));
  expect(new Set([...one, ...two, cli.home, `${cli.port}`]).size).toBe(9);
  expect(one[3]).toBe("[]");
  expect(parseEnvFile(cli.read("env"), "")).toEqual(secrets);
  expect(result["a/two"].assertions[0].expected).toBe("== '***'");

  const folder = join(cli.cwd, "out", result.run.run_id);
  const reports = readdirSync(folder).map((file) => readFileSync(join(folder, file), "utf8"));
  const history = readFileSync(join(cli.home, "tests/results.db"), "latin1");
  for (const record of [result.text, history, ...reports]) {
    expect(record).toContain("API_TOKEN");
  }
  for (const record of [result.text, history, cli.read("args"), ...reports]) {
    expect(record).not.toMatch(/#filed|from-the-env|by-the-test/);
  }
  for (const markup of reports.filter((text) => text.startsWith("<"))) {
    expect(markup).toContain("*** &lt;b&gt;");
    expect(["\x01", "\x1b"].filter((control) => markup.includes(control))).toEqual([]);
  }
});

it("runs nothing for a dry run, a mistake or an empty selection", async () => {
  const cli = await suiteSpace({ "a/fine": { tags: ["x"], test: [sh("echo > $OUT/ran")] }, "b/typo": "tets: []" });
  const [listed, mistake, nothing, stray] = await Promise.all([
    cli.run("test", "run", "-s", ".", "--uc", "a", "--dry-run"),
    cli.fail("test"),
    cli.fail("test", "--uc", "a", "--tags", "y,z"),
    cli.fail("test", "clear", "--docker"),
  ]);
  expect(listed.stdout).toMatch(/a\/fine +x +fine/);
  expect(mistake).toContain("suites/b/typo/test.yaml, line 1, tets: there is no such key");
  expect(nothing).toContain("No test matches");
  expect(stray).toContain("--docker does not go with `test clear`");
  expect(cli.read("ran")).toBe("");
});
