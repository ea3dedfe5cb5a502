// Each test runs in a process of its own, `meshctl __test`, here or in a container. The runner writes a Job to its
// stdin as one line, and closes that to cancel. The process writes Reports to stdout, one on each line.
import type { JsonObject } from "../protocol/json.js";
import type { Facts } from "./expressions/references.js";
import type { TestPlan } from "./plan.js";
import type { StepResult, Verdict } from "./results.js";

export interface Job {
  test: TestPlan;
  config: JsonObject;
  facts: Facts;
  /** An empty folder, for the mesh's home and all else that is not the test's working folder. */
  scratch: string;
  /** What to remove if the runner is not there to do it. */
  folder?: string;
  /** Tells this test's processes from all others. */
  mark: string;
  /** Variables of the runner that the test names, and the secrets. */
  variables: Record<string, string>;
  /** The names among those that a secrets file has, and that a `secrets` step asks for. */
  secrets: { filed: string[]; asked: string[] };
  mockLlm: boolean;
  api?: ApiAccess & { run_id: string };
}

export interface ApiAccess {
  url: string;
  token: string;
}

export type Report =
  /** The process means to have spoken again within this time. */
  { deadlineMs: number } | { step: StepResult } | { verdict: Verdict };
