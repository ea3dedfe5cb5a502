import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { startDashboard } from "../../src/dashboard/server.js";
import { Suite } from "../../src/suite/format/suite.js";
import { TestCase } from "../../src/suite/format/test-case.js";
import { History } from "../../src/suite/history/history.js";
import { createLogger } from "../../src/system/log.js";
import { suiteFiles } from "../suite/support.js";
import { afterwards, shareAmongTests, tempFolder } from "../support/basics.js";
import { answered, anyText, DEEP, damagedBody, damagedText, forAllAsync, INHERITED } from "./inputs.js";

const STEP = { handler: "http", url: "http://127.0.0.1", headers: { a: "b" }, body: { n: [1] }, timeout: 1 };
const TEST = "# Kept\ntest:\n  - &first { handler: wait, seconds: 1 }\n  - *first\n";
const EDITED = "/api/suites/1/tests/a/b";

// No run is started, so none of these steps is ever carried out.
describe("the test API", () => {
  let [ask, folder] = [];
  shareAmongTests(async () => {
    folder = tempFolder(suiteFiles({ "a/b": TEST, "a/c": TEST }));
    const env = { MCP_MESH_HOME: tempFolder() };
    const dashboard = await startDashboard({ env, port: 0, files: {}, log: createLogger("warn") });
    afterwards(dashboard.stop);
    const { origin, hash } = new URL(dashboard.url);
    const headers = { authorization: `Bearer ${hash.replace("#token=", "")}` };
    ask = (method, path, body) => answered(origin + path, { method, body, headers });
    await ask("POST", "/api/suites", { folder_path: folder });
    const { run_id } = (await ask("POST", "/api/runs", { suite_id: 1 })).json;
    await new History(env).updateTest(run_id, "a/c", { status: "running" });
  });

  it.each([
    ["POST", "/state/a/c", { a: { b: [1] } }],
    ["POST", "/capture/a/c", { name: "a", value: { b: 1 } }],
    ["POST", "/progress/a/c", { step: 1, status: "busy", message: "m" }],
    ["POST", "/log/a/c", { level: "info", message: "m" }],
    ["PATCH", "/api/runs/latest/tests/a/b", { status: "running", error_message: "m", duration_ms: 1 }],
    ["POST", "/api/runs", { suite_id: 1, uc: "a", tc: ["b"], skip_tags: ["t"], pattern: "a/*", parallel: 2 }],
    ["PUT", "/api/suites/1", { suite_name: "Sample", mode: "standalone" }],
    ["POST", `${EDITED}/steps/post_run`, STEP],
    ["PUT", `${EDITED}/steps/test/0`, { seconds: 2, name: "n", assertions: [{ expr: "$" + "{stdout} exists" }] }],
    ["PUT", `${EDITED}/yaml`, { yaml: TEST }],
  ])("answers any %s to %s, and leaves a suite that can be read", async (method, path, sample) => {
    expect((await ask(method, path, sample)).status).toBeLessThan(300);
    await forAllAsync(damagedBody(sample), (body) => ask(method, path, body), 0.05);
    expect((await ask(method, path, DEEP)).json.error).toBe("The body nests deeper than 64 levels.");
    const suite = new Suite(folder);
    await new TestCase(suite, suite.tests[0]).plan();
  });

  it("saves a damaged test only if it can be read", async () => {
    const saved = () => readFileSync(join(folder, "suites/a/b/test.yaml"), "utf8");
    const save = async (yaml) => {
      const before = saved();
      const { status, json } = await ask("PUT", `${EDITED}/yaml`, { yaml });
      expect(saved()).toBe(status === 200 ? json.yaml : before);
    };
    await forAllAsync(damagedText(TEST), save, 0.1);
  });

  it("answers for any folder, name and query", async () => {
    const paths = ["runs/", "runs?limit=", "suites/", "suites/1/tests?tag=", "stats?suite_id=", "compare/latest/"];
    const look = async ([path, text]) => {
      await ask("GET", `/api/${path}${encodeURIComponent(text.toWellFormed())}`);
      await ask("POST", "/api/suites", { folder_path: join(folder, "suites/a/c/test.yaml", "x") + text });
    };
    await forAllAsync(fc.tuple(fc.constantFrom(...paths), anyText), look, 0.15);
  });

  it("keeps state and captures of any name", async () => {
    const state = Object.fromEntries(INHERITED.map((name) => [name, name]));
    await ask("POST", "/state/a/c", JSON.stringify(state));
    const { json } = await ask("POST", "/capture/a/c", `{"name": "__proto__", "value": ${JSON.stringify(state)}}`);
    expect(Object.entries(json.state)).toEqual(expect.arrayContaining(Object.entries(state)));
    expect(JSON.stringify(json.captured)).toContain(`"__proto__":${JSON.stringify(state)}`);
  });
});
