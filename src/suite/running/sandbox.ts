import type { Job } from "../job.js";
import type { TestPlan } from "../plan.js";

/** Where one test runs: what to launch for it, and what the test is told of the place. */
export interface Sandbox extends Pick<Job, "facts" | "scratch" | "folder"> {
  command: string;
  args: string[];
  /** Gives back what the place held, after the test's process has ended or was killed. */
  release(): Promise<void>;
}

/** `folder` is empty, and is removed afterwards. */
export type SandboxFactory = (test: TestPlan, folder: string, mark: string) => Promise<Sandbox>;

export function factsOf(
  test: TestPlan,
  port: number,
  paths: Record<"workdir" | "suite_path" | "artifacts" | "uc_artifacts", string>,
): Job["facts"] {
  return {
    ...paths,
    fixtures_dir: `${paths.suite_path}/fixtures`,
    test_id: test.test_id,
    registry_port: String(port),
    registry_url: `http://127.0.0.1:${port}`,
  };
}

export function artifactsOf(
  suiteFolder: string,
  { use_case, test_id }: TestPlan,
): Record<"artifacts" | "uc_artifacts", string> {
  return {
    artifacts: `${suiteFolder}/suites/${test_id}/artifacts`,
    uc_artifacts: `${suiteFolder}/suites/${use_case}/artifacts`,
  };
}
