import { explainFailure, type RunReport, type TestResult } from "../results.js";
import { render } from "./render.js";

const TEMPLATE = `<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="{{name}}" tests="{{tests}}" failures="{{failures}}" errors="{{errors}}" skipped="{{skipped}}" time="{{time}}">
{{#each groups}}
  <testsuite name="{{name}}" tests="{{tests}}" failures="{{failures}}" errors="{{errors}}" skipped="{{skipped}}" time="{{time}}">
  {{#each cases}}
    <testcase classname="{{use_case}}" name="{{test_case}}" time="{{time}}">
      {{#if element}}
      <{{element}} message="{{error_message}}">{{explanation}}</{{element}}>
      {{/if}}
      <system-out>{{output}}</system-out>
    </testcase>
  {{/each}}
  </testsuite>
{{/each}}
</testsuites>
`;

const ELEMENTS = {
  passed: "",
  failed: "failure",
  crashed: "error",
  skipped: "skipped",
  pending: "skipped",
  running: "skipped",
};

export function junitReport({ suite_name, duration_ms, tests }: RunReport): string {
  const counts = (name: string, among: TestResult[]) => {
    const count = (element: string): number => among.filter(({ status }) => ELEMENTS[status] === element).length;
    const time = among.reduce((sum, test) => sum + test.duration_ms, 0) / 1000;
    return {
      name,
      tests: among.length,
      failures: count("failure"),
      errors: count("error"),
      skipped: count("skipped"),
      time,
    };
  };
  const describe = (test: TestResult) => ({
    ...test,
    time: test.duration_ms / 1000,
    element: ELEMENTS[test.status],
    explanation: explainFailure(test).join("\n"),
    output: [
      ...test.steps.map(({ status, name, stdout, stderr }) => `[${status}] ${name}\n${stdout}${stderr}`.trimEnd()),
      ...test.leaked.map(({ pid, command }) => `[leaked] process ${pid}: ${command}`),
    ].join("\n"),
  });
  const groups = [...new Set(tests.map(({ use_case }) => use_case))].map((name) => {
    const own = tests.filter(({ use_case }) => use_case === name);
    return { ...counts(name, own), cases: own.map(describe) };
  });
  return render(TEMPLATE, { ...counts(suite_name, tests), time: (duration_ms ?? 0) / 1000, groups });
}
