import type { Field } from "../../stack/field.js";
import { PHASES, type TestPlan, type TestSummary } from "../plan.js";
import { checkReferences } from "./check-references.js";
import { readMockReplies } from "./mock-replies.js";
import { readAssertions, StepReader } from "./steps.js";
import type { Suite, TestLocation } from "./suite.js";
import { allowKeys, readTime, readYaml } from "./yaml.js";

const ABOUT = ["name", "description", "tags", "disabled"];

/** A test's file, read as far as choosing among tests needs. */
export class TestCase {
  readonly summary: TestSummary;
  readonly #root: Field;

  /** `text` stands in for the file's content, to check an edit before it is saved. */
  constructor(
    readonly suite: Suite,
    readonly location: TestLocation,
    text?: string,
  ) {
    const { file, ...id } = location;
    const root = readYaml(suite.folder, file, text);
    const useCase = suite.read("uc", "suites", id.use_case);
    if (useCase) {
      allowKeys(useCase, ABOUT);
    }
    const both = useCase ? [useCase, root] : [root];
    const disabled = suite.config.disabled || both.some((each) => each.get("disabled").given?.flag());
    if (!disabled) {
      allowKeys(root, [...ABOUT, "timeout", ...PHASES, "assertions"]);
    }
    const tags = both.flatMap((each) => each.get("tags").oneOrMore()).flatMap((tag) => tag.text().split(","));
    this.#root = root;
    this.summary = {
      ...id,
      name: root.get("name").given?.text() ?? id.test_case,
      description: root.get("description").given?.text(),
      tags: [...new Set(tags.map((tag) => tag.trim()))],
      disabled,
    };
  }

  /** Reads and checks the rest, with the routines that it calls. */
  async plan(): Promise<TestPlan> {
    const { suite, location } = this;
    const root = this.#root;
    const steps = new StepReader(suite, location);
    const plan: TestPlan = {
      ...this.summary,
      timeoutMs: readTime(root.get("timeout")) ?? suite.config.timeoutMs,
      pre_run: steps.read(root.get("pre_run")),
      test: steps.read(root.get("test")),
      assertions: readAssertions(root.get("assertions")),
      post_run: steps.read(root.get("post_run")),
      mockReplies: readMockReplies(suite, location),
    };
    if (plan.test.length + plan.assertions.length === 0) {
      root.fail('there is nothing under "test" or "assertions"');
    }
    await checkReferences(plan, suite.config.values);
    return plan;
  }
}
