import { setMaxListeners } from "node:events";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import type { SuiteConfig } from "../format/config.js";
import { mountProblem } from "../format/mounts.js";
import { isEnabled, type Selected, selectTests } from "../format/selection.js";
import type { Suite } from "../format/suite.js";
import type { History } from "../history/history.js";
import type { ApiAccess } from "../job.js";
import type { TestPlan } from "../plan.js";
import { isBad, type RunOptions, type RunReport, type StepResult, type TestResult, type Verdict } from "../results.js";
import { attemptTest } from "./attempt.js";
import { containers } from "./docker.js";
import type { SandboxFactory } from "./sandbox.js";
import { standalone } from "./standalone.js";
import { readSecrets, variablesFor } from "./variables.js";

export interface RunObserver {
  started(testId: string): void;
  stepped(testId: string, step: StepResult): void;
  finished(test: TestResult): void;
}

export interface RunControl {
  /** Tests under way stop and clean up, and the others are skipped. */
  cancelled: AbortSignal;
  /** After that: they are killed. */
  forced?: AbortSignal;
  api?: ApiAccess;
  observer?: RunObserver;
}

/** The tests that these options choose, read and checked. There are none if nothing is left to retry. */
export async function chooseTests(suite: Suite, options: RunOptions, history: History): Promise<Selected[]> {
  if (!options.retry_failed) {
    return selectTests(suite, options);
  }
  const last = await history.lastRunOf(suite.folder);
  if (!last) {
    throw new MeshError("This suite has no earlier run to retry.", { code: "NOT_FOUND" });
  }
  const failed = last.tests.filter(({ status }) => isBad(status)).map(({ test_id }) => test_id);
  return failed.length > 0 ? selectTests(suite, options, failed) : [];
}

export function usesDocker({ mode }: SuiteConfig, { docker, image }: RunOptions): boolean {
  return docker ?? (mode === "docker" || image !== undefined);
}

/** A run of some tests of a suite. Whatever can be known to be wrong with it is found by `prepare`. */
export class Runner {
  private constructor(
    readonly suite: Suite,
    readonly tests: Selected[],
    readonly options: RunOptions & { docker: boolean },
    readonly history: History,
    readonly env: Env,
    private readonly createSandbox: SandboxFactory,
    private readonly secrets: Record<string, string>,
  ) {}

  static async prepare(
    suite: Suite,
    tests: Selected[],
    options: RunOptions,
    history: History,
    env: Env,
  ): Promise<Runner> {
    if (suite.config.mode === "k8s" && options.docker === undefined) {
      const hint = "Choose --docker or --no-docker.";
      throw new MeshError("The suite's mode is k8s, which meshctl does not have.", { code: "UNSUPPORTED", hint });
    }
    const docker = usesDocker(suite.config, options);
    const createSandbox = docker ? await containers(suite, options.image, env) : standalone(suite.folder);
    return new Runner(
      suite,
      tests,
      { ...options, docker },
      history,
      env,
      createSandbox,
      readSecrets(suite.folder, env),
    );
  }

  get parallel(): number {
    return Math.min(this.options.parallel ?? this.suite.config.parallel, this.tests.length);
  }

  /** Enters it in the history as pending, and returns its id. */
  enter(): Promise<string> {
    return this.history.createRun(this.suite, this.tests, this.options);
  }

  async run(runId: string, given: RunControl): Promise<RunReport> {
    const { history } = this;
    const fault = new AbortController();
    const control = { ...given, cancelled: AbortSignal.any([given.cancelled, fault.signal]) };
    setMaxListeners(0, control.cancelled, control.forced ?? fault.signal);
    const queue = [...this.tests];
    let stopped = false;

    const work = async (): Promise<void> => {
      for (let test = queue.shift(); test; test = queue.shift()) {
        const excuse = control.cancelled.aborted ? "The run was cancelled." : stopped && "An earlier test failed.";
        const verdict: Verdict =
          isEnabled(test) && !excuse
            ? await this.#runTest(runId, test, control)
            : { status: "skipped", error_message: excuse || "It is disabled." };
        stopped ||= isBad(verdict.status) && this.options.stop_on_fail === true;
        const { result } = await history.updateTest(runId, test.test_id, verdict);
        control.observer?.finished(result);
      }
    };
    // If the history cannot be written, the other tests still get to clean up.
    await Promise.all(Array.from({ length: this.parallel }, () => work().catch((error) => fault.abort(error))));
    await history.finishRun(
      runId,
      fault.signal.aborted ? "crashed" : given.cancelled.aborted ? "cancelled" : undefined,
    );
    fault.signal.throwIfAborted();
    return history.report(runId);
  }

  async #runTest(runId: string, test: TestPlan, { cancelled, forced, api, observer }: RunControl): Promise<Verdict> {
    const { history, options, env, createSandbox } = this;
    const { values: config, retries } = this.suite.config;
    const refusal = !options.docker && mountProblem(test, config);
    if (refusal) {
      return { status: "failed", error_message: refusal };
    }

    const job = {
      test,
      config,
      ...variablesFor(test, this.secrets, env),
      mockLlm: options.mock_llm ?? false,
      // A container cannot reach this machine's loopback.
      api: api && !options.docker ? { ...api, run_id: runId } : undefined,
    };
    for (let attempts = 1; ; attempts++) {
      const { changed, result } = await history.updateTest(runId, test.test_id, { status: "running", attempts });
      // It was given a final state through the API.
      if (!changed) {
        return { status: result.status };
      }
      observer?.started(test.test_id);
      const began = performance.now();
      let recorded: Promise<unknown> = Promise.resolve();
      const onStep = (step: StepResult): void => {
        observer?.stepped(test.test_id, step);
        recorded = recorded.then(() => history.addStep(runId, test.test_id, step));
        recorded.catch(() => {});
      };
      const verdict = await attemptTest({ job, env, createSandbox, cancelled, forced, onStep });
      const duration_ms = Math.round(performance.now() - began);
      await recorded;
      if (!isBad(verdict.status) || attempts > retries || cancelled.aborted) {
        return { ...verdict, attempts, duration_ms };
      }
    }
  }
}
