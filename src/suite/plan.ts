// What a test is once its files are read. All of it is JSON, because it goes to the test's own process.
import type { JsonObject } from "../protocol/json.js";

export const PHASES = ["pre_run", "test", "post_run"] as const;
export type Phase = (typeof PHASES)[number];

export interface Assertion {
  /** File, line and key. */
  place: string;
  expr: string;
  message?: string;
}

export interface Step {
  place: string;
  name: string;
  handler: string;
  /** The handler's keys, or a routine's parameters. Their `${…}` are filled in when the step runs. */
  options: JsonObject;
  workdir?: string;
  capture?: string;
  timeoutMs?: number;
  ignoreErrors: boolean;
  assertions: Assertion[];
  /** A routine's steps. */
  steps?: Step[];
  /** A custom handler's file, in the suite's handlers/ folder. */
  script?: string;
}

/** What the mock vendor answers to a request that meets every condition. */
export interface MockReply {
  when: { user?: string; system?: string; model?: string; toolResult?: boolean };
  say?: string;
  call?: { tool: string; args: unknown };
  status?: number;
}

export interface TestSummary {
  /** `<use case>/<test case>` */
  test_id: string;
  use_case: string;
  test_case: string;
  name: string;
  description?: string;
  tags: string[];
  disabled: boolean;
}

export interface TestPlan extends TestSummary, Record<Phase, Step[]> {
  timeoutMs: number;
  assertions: Assertion[];
  mockReplies: MockReply[];
}

/** These steps and those of their routines. */
export function flatten(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) => [step, ...flatten(step.steps ?? [])]);
}

export function stepsOf(test: TestPlan): Step[] {
  return flatten(PHASES.flatMap((phase) => test[phase]));
}

export function assertionsOf(test: TestPlan): Assertion[] {
  return [...stepsOf(test).flatMap(({ assertions }) => assertions), ...test.assertions];
}

/** Each text of a test that may hold `${…}`, with where it was written. */
export function textsOf(test: TestPlan): { place: string; text: string }[] {
  return [
    ...stepsOf(test).flatMap(({ place, options, workdir }) =>
      stringsIn([workdir, options]).map((text) => ({ place, text })),
    ),
    ...assertionsOf(test).map(({ place, expr }) => ({ place, text: expr })),
  ];
}

function stringsIn(value: unknown): string[] {
  if (typeof value === "string") {
    return [value];
  }
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(stringsIn) : [];
}
