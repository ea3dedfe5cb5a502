import picomatch from "picomatch";
import { MeshError } from "../../protocol/errors.js";
import { didYouMean } from "../../protocol/suggest.js";
import type { TestPlan, TestSummary } from "../plan.js";
import type { Selection } from "../results.js";
import type { Suite, TestLocation } from "./suite.js";
import { TestCase } from "./test-case.js";

const MAX_PROBLEMS_SHOWN = 20;

/** A disabled test is not read beyond its summary. */
export type Selected = TestPlan | (TestSummary & { disabled: true });

export const isEnabled = (test: Selected): test is TestPlan => !test.disabled;

/** Reads and checks the chosen tests, of those with the ids in `among`. It reports every file's mistake at once. */
export async function selectTests(suite: Suite, selection: Selection, among?: string[]): Promise<Selected[]> {
  const { uc = [], tc = [], tags = [], skip_tags = [], pattern } = selection;
  const inUseCase = ({ use_case }: TestLocation, name: string): boolean => use_case.includes(name.replace(/\/$/, ""));
  const isCase = ({ test_id, test_case }: TestLocation, name: string): boolean =>
    name.includes("/") ? test_id === name.replace(/\/$/, "") : test_case.includes(name);
  const glob = pattern ? picomatch(pattern) : () => true;

  // One slip among several names would otherwise leave tests out unnoticed.
  for (const [names, matches, key] of [
    [uc, inUseCase, "use_case"],
    [tc, isCase, "test_id"],
  ] as const) {
    const idle = names.find((name) => !suite.tests.some((test) => matches(test, name)));
    if (idle !== undefined) {
      throw nothing(
        `"${idle}"`,
        didYouMean(
          idle,
          suite.tests.map((test) => test[key]),
        ),
      );
    }
  }

  const located = suite.tests.filter(
    (test) =>
      (!among || among.includes(test.test_id)) &&
      (uc.length === 0 || uc.some((name) => inUseCase(test, name))) &&
      (tc.length === 0 || tc.some((name) => isCase(test, name))) &&
      [test.test_id, test.test_case, test.use_case].some((name) => glob(name)),
  );
  const selected: Selected[] = [];
  const problems = new Set<string>();
  for (const location of located) {
    try {
      const test = new TestCase(suite, location);
      const has = (tag: string): boolean => test.summary.tags.includes(tag);
      if ((tags.length > 0 && !tags.some(has)) || skip_tags.some(has)) {
        continue;
      }
      selected.push(test.summary.disabled ? { ...test.summary, disabled: true } : await test.plan());
    } catch (error) {
      if (!(error instanceof MeshError)) {
        throw error;
      }
      problems.add(`${error.message} ${error.hint ?? ""}`.trim());
    }
  }

  if (problems.size > 0) {
    const shown = [...problems].slice(0, MAX_PROBLEMS_SHOWN);
    if (problems.size > shown.length) {
      shown.push(`There are ${problems.size - shown.length} more.`);
    }
    throw new MeshError(shown.join("\n"), { code: "INVALID_CONFIG", hint: "No test was run." });
  }
  if (selected.length === 0) {
    throw nothing("the selection");
  }
  return selected;
}

function nothing(what: string, hint = "`meshctl test list` shows the tests and their tags."): MeshError {
  return new MeshError(`No test matches ${what}.`, { code: "NOT_FOUND", hint });
}
