// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { serveApi, sh, suiteSpace } from "../suite/support.js";
import { MARKUP, useBrowser } from "../support/browser.js";

const openPage = useBrowser();

const WRONG = `# Why this test is here
name: Counts <b>well</b>
test:
  - handler: shell
    command: echo 41 # nearly
assertions:
  - expr: \${stdout} == 42
`;

it("with no mesh, follows a run, explains a failure, mends the test and compares the runs", async () => {
  const gated = [sh(`echo '${MARKUP}'`, { name: "Print markup" }), sh("until [ -e $OUT/go ]; do sleep 0.05; done")];
  const cli = await suiteSpace({ "sums/count": WRONG, "waits/gate": { tags: ["slow"], test: gated } });
  const { page, sees, follow } = await openPage((await serveApi(cli)).url);
  const press = (name) => page.getByRole("button", { name, exact: true }).press("Enter");
  const file = join(cli.cwd, "suites/sums/count/test.yaml");

  await sees(".panel").toContain("No suite has been run yet");
  await page.getByLabel("Add a suite").fill(cli.out);
  await page.keyboard.press("Enter");
  await sees(".adder .problem").toContain("is not a test suite");
  await follow(/^Sample/);
  await sees(".rows").toMatch(/sums\/count\s+Counts <b>well<\/b>/);

  await press("Run all");
  await sees(".rows").toMatch(/sums\/count.*failed.*waits\/gate.*running/s);
  await follow("waits/gate");
  await sees(".fold").toContain("Print markup");
  await page.getByText("Print markup").press("Enter");
  await sees(".fold pre").toBe(MARKUP);
  writeFileSync(join(cli.out, "go"), "");
  await sees(".list").toContain("1 passed, 1 failed");
  await follow(/^run /);
  await follow("sums/count");
  await sees(".fold[open]").toMatch(/line 7.*expected: == '42'\s+actual: +'41'/s);

  await follow(/^Sample 2 tests/);
  await sees(".panel").toContain("2 tests in");
  await follow("sums/count");
  const editor = page.getByLabel("test.yaml");
  await expect.poll(() => editor.inputValue()).toBe(WRONG);
  await editor.fill(WRONG.replace("==", "equals"));
  await press("Save");
  await sees(".editor .problem").toMatch(/line 7.*no operator "equals"/);
  expect(readFileSync(file, "utf8")).toBe(WRONG);
  const mended = WRONG.replace("41", "42");
  await editor.fill(mended);
  await follow("its suite");
  await sees(".panel").toContain("2 tests in");
  await follow("sums/count");
  await sees(".editor").toContain("not saved yet");
  await press("Save");
  await sees(".editor").toContain("Saved");
  expect(readFileSync(file, "utf8")).toBe(mended);

  // A run from the command line appears too.
  await cli.run("test");
  await follow(/completed/);
  await page.getByLabel("Compare with").selectOption({ index: 1 });
  await sees(".rows").toMatch(/sums\/count\s+failed.*passed.*fixed\s+waits\/gate.*same/s);
  await follow("Flaky and slowest");
  await sees(".panel").toMatch(/FLAKY.*sums\/count\s+Sample\s+1\s+1\s+0\s+SLOWEST.*waits\/gate/s);
  expect(await page.evaluate(() => window.ran)).toBeUndefined();

  await follow("Mesh");
  await sees("main").toContain("Waiting for the mesh");
});
