// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { expect, it } from "vitest";
import { mountProblem } from "../../src/suite/format/mounts.js";
import { selectTests } from "../../src/suite/format/selection.js";
import { Suite } from "../../src/suite/format/suite.js";
import { describeError } from "../../src/system/terminal.js";
import { tempFolder } from "../support/basics.js";
import { sh, suiteFiles } from "./support.js";

const load = async (tests, more = {}, selection = {}) =>
  selectTests(new Suite(tempFolder(suiteFiles(tests, more))), selection);
const refusal = (...args) => load(...args).then(() => "accepted", describeError);

const STEP = "test:\n  - handler: shell\n    command: echo\n    capture: reply\n";
const asserting = (expr) => `${STEP}assertions:\n  - expr: ${JSON.stringify(expr)}\n`;
const ROUTINES = {
  "global/routines.yaml": `routines:
  greet:
    params:
      name: { type: string, required: true }
      times: { type: integer, default: 2 }
    steps: [{ handler: shell, command: global }]
  loop:
    steps: [{ routine: loop }]
`,
};

it.each([
  [`${STEP}asertions: []`, /line 5, asertions: there is no such key. Did you mean "assertions"/],
  [`${STEP}    ignore_error: true`, /line 5, test\[0\].ignore_error: .*"ignore_errors"/],
  [`${STEP}    timeout: soon`, /line 5, test\[0\].timeout: expected seconds/],
  [`${STEP}    command: again`, /line 5: Map keys must be unique/],
  ["test:\n  - handler: shel", /line 2, test\[0\].handler: there is no handler "shel". Did you mean "shell"/],
  ["test:\n  - command: x\n    handlr: shell", /line 3, .*"handler"/],
  ["test:\n  - handler: shell", /line 2, test\[0\]: "command" is missing/],
  ["test:\n  - handler: file\n    path: x\n    operation: wirte", /line 4, .*expected one of exists/],
  ["test:\n  - handler: wait\n    type: http", /"url" is missing/],
  ["test:\n  - routine: global.gret", /line 2, .*Did you mean "global.greet"/],
  ["test:\n  - routine: greet", /line 2, test\[0\]: the parameter "name" is missing/],
  ["test:\n  - routine: greet\n    params: { nme: x }", /line 3, .*Did you mean "name"/],
  ["test:\n  - routine: greet\n    params: { name: x, times: 1.5 }", /line 3, .*expected a whole number/],
  ["test:\n  - routine: loop", /global\/routines.yaml, line 8, .*calls itself/],
  ["", /there is nothing under "test"/],
  [
    asserting("${stdout} contans 'x'"),
    /line 6, assertions\[0\].expr: there is no operator "contans". Did you mean "contains"/,
  ],
  [asserting("${stdout} = 1"), /no operator "="/],
  [asserting("stdout == 1"), /expected a reference/],
  [asserting("${stdout} contains"), /needs a value/],
  [asserting("${stdout} exists yes"), /takes no value/],
  [asserting("${stdout} not contains “x”"), /curly quotes/],
  [`${STEP}assertions:\n  - expr: \${stdout} not contains 'error #1'`, /quote is not closed. YAML takes/],
  [asserting("${stdout} > many"), /not a number/],
  [asserting("${stdout} is strng"), /none of the types/],
  [asserting("${stdout} matches '('"), /not a regular expression/],
  [asserting("${captured.replay} not contains x"), /line 6, .*no step captures "replay". Did you mean "reply"/],
  [asserting("${stdout} != '${captured.replay}'"), /no step captures/],
  [asserting("${capture.reply} not contains x"), /no variable "capture.reply". Did you mean "captured"/],
  [asserting("${steps.reply.exitcode} != 0"), /Did you mean "exit_code"/],
  [asserting("${config.nope} != 1"), /config.yaml has no nope/],
  [asserting("${jq:.a | fromjsn} != 1"), /line 6, .*fromjsn\/0 is not defined/],
  [asserting("${json:$.a[} != 1"), /is not a JSONPath/],
])("refuses mistake %#, with its file and line", async (yaml, message) => {
  const text = await refusal({ "a/b": yaml }, ROUTINES);
  expect(text).toMatch(message);
  expect(text).toMatch(/^Error: \S+\.yaml, line \d+/);
});

it("reports the mistakes of every file at once, and none in a test that is not chosen", async () => {
  const tests = {
    "a/one": "tset: []",
    "a/two": "test: 3",
    "b/fine": STEP,
    "b/off": "disabled: true\ntest: [{ handler: gone }]",
  };
  expect(await refusal(tests)).toMatch(/one\/test.yaml.*\n.*two\/test.yaml.*\nNo test was run/);
  expect(await load(tests, {}, { uc: ["b"] })).toMatchObject([{ disabled: false }, { disabled: true }]);
  expect(await refusal(tests, { "config.yaml": "excution:\n  timeout: 5" })).toMatch(
    /config.yaml, line 1.*\n.*"execution"/,
  );
  expect(await refusal({ "a/b": STEP }, { "config.yaml": "ports: { api: 1 }\nk8s: { namespace: x }" })).toBe(
    "accepted",
  );
});

it("chooses tests by use case, test case, tag and pattern", async () => {
  const tagged = (tags) => ({ tags, test: [sh("true")] });
  const tests = { "uc1_a/tc1_x": tagged(["smoke"]), "uc1_a/tc1_xy": tagged("smoke, slow"), "uc2_b/tc2_z": tagged([]) };
  const more = { "suites/uc2_b/uc.yaml": { tags: ["slow"], disabled: true } };
  const chosen = async (selection) => (await load(tests, more, selection)).map(({ test_case }) => test_case).join();
  expect(await chosen({ uc: ["uc2"] })).toBe("tc2_z");
  expect(await chosen({ tc: ["tc1_x"] })).toBe("tc1_x,tc1_xy");
  expect(await chosen({ tc: ["uc1_a/tc1_x", "_z"] })).toBe("tc1_x,tc2_z");
  expect(await chosen({ tags: ["slow"] })).toBe("tc1_xy,tc2_z");
  expect(await chosen({ tags: ["smoke"], skip_tags: ["slow"] })).toBe("tc1_x");
  expect(await chosen({ pattern: "uc1*/*y" })).toBe("tc1_xy");
  expect((await load(tests, more)).map(({ disabled }) => disabled)).toEqual([false, false, true]);
  expect(await refusal(tests, more, { uc: ["uc1", "uc2_c"] })).toMatch(
    /No test matches "uc2_c".\nDid you mean "uc2_b"/,
  );
  expect(await refusal(tests, more, { tags: ["none"] })).toMatch(/No test matches the selection/);
});

it("finds a routine in the nearest scope, or the one that is named", async () => {
  const own = (command) => ({ routines: { greet: { steps: [sh(command)] } } });
  const names = ["greet", "tc.greet", "uc.greet", "uc01.greet", "uc01_a.greet", "global.greet"];
  const test = names.map((routine) => ({ routine, params: { name: "x" } }));
  const more = { ...ROUTINES, "suites/uc01_a/routines.yaml": own("uc"), "suites/uc01_a/b/routines.yml": own("tc") };
  const [plan] = await load({ "uc01_a/b": { test } }, more);
  expect(plan.test.map(({ steps }) => steps[0].options.command)).toEqual(["tc", "tc", "uc", "uc", "uc", "global"]);
  expect(plan.test[5].options).toEqual({ name: "x", times: 2 });
});

it("reads files as people save them, and keeps numbers as text or as numbers where each is meant", async () => {
  const yaml = `---\nname: Café\nx-base: &base { handler: shell, ignore_errors: Yes }\ntest:
- <<: *base
  command: |
    one
    two
  env: { V: 1.10 }
- { handler: call, tool: t, args: { n: 1.10, on: true, s: "1" } }\n`;
  const windows = `\ufeff${yaml.replaceAll("\n", "\r\n")}`;
  const plans = await load({ "a/plain": yaml, "a/windows": windows, "a/wide": Buffer.from(windows, "utf16le") });
  const options = [{ command: "one\ntwo\n", env: { V: "1.10" } }, { args: { n: 1.1, on: true, s: "1" } }];
  const expected = { name: "Café", test: [{ ignoreErrors: true, options: options[0] }, { options: options[1] }] };
  expect(plans).toMatchObject([expected, expected, expected]);
});

it("knows a container's folders from paths that only look like them", async () => {
  const config = { dir: "/workspace/x" };
  const named = [
    "rm -rf /workspace/*",
    'cd "/artifacts"',
    "A=/uc-artifacts",
    "ls ${D:-/workspace}",
    "tar -C/workspace",
    "ls ${config.dir}",
    "x >/workspace",
  ];
  const alike = [
    "ls ${workdir}/artifacts",
    'ls "$D"/workspace',
    "ls ./workspace /workspaces ~/artifacts",
    "curl http://h/artifacts",
    "# /workspace\nls",
  ];
  const tests = [...named, ...alike].map((command, index) => [
    `a/${10 + index}`,
    { test: [sh("true")], post_run: [sh(command)] },
  ]);
  const plans = await load(Object.fromEntries(tests));
  expect(plans.filter((plan) => mountProblem(plan, config)).map((plan) => plan.post_run[0].options.command)).toEqual(
    named,
  );
});
