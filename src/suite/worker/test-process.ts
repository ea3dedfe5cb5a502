import { once } from "node:events";
import { rmSync } from "node:fs";
import { createInterface } from "node:readline";
import type { JsonObject } from "../../protocol/json.js";
import type { Scope } from "../expressions/references.js";
import type { Job } from "../job.js";
import type { Verdict } from "../results.js";
import { endStrays } from "../strays.js";
import { TestEnvironment } from "./environment.js";
import { Execution } from "./execution.js";
import { delayed, limit } from "./limits.js";
import { startMockVendor } from "./mock-vendor.js";
import { Reporter } from "./reporter.js";
import { fetchShared } from "./shared-state.js";

const MIN_POST_RUN_MS = 30_000;
const CANCELLED_POST_RUN_MS = 5000;
const CLEAN_UP_MS = 30_000;
const KEPT_LEAKS = 50;

/** The process of one test. See job.ts for how it is spoken to. */
export async function hostTest(): Promise<void> {
  const cancel = new AbortController();
  const stop = (): void => cancel.abort("the run was cancelled");
  const input = createInterface({ input: process.stdin }).on("close", stop);
  process.on("SIGINT", stop).on("SIGTERM", stop);
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", stop);
  }
  const [line] = await once(input, "line");
  const job: Job = JSON.parse(line);
  try {
    await runTest(job, cancel.signal);
  } catch (error) {
    await endStrays(job.mark);
    throw error;
  } finally {
    if (job.folder && cancel.signal.aborted) {
      rmSync(job.folder, { recursive: true, force: true });
    }
  }
  process.exit(0);
}

async function runTest(job: Job, cancelled: AbortSignal): Promise<void> {
  const { test, config, facts, variables } = job;
  const mocked = job.mockLlm ? await startMockVendor(test.mockReplies) : {};
  const environment = new TestEnvironment(job, { ...process.env, ...mocked });
  const bare = (): JsonObject => Object.create(null);
  const env = { ...variables, ...environment.env };
  const scope: Scope = { facts, config, env, last: {}, params: {}, captured: bare(), steps: bare(), state: bare() };
  const reporter = new Reporter(job, scope);
  const execution = new Execution(scope, environment, {
    secrets: { values: { ...variables, ...mocked }, filed: job.secrets.filed },
    refresh: () => fetchShared(job, scope),
    report: (step) => reporter.step(step),
  });

  reporter.deadline(test.timeoutMs);
  const main = limit(cancelled, test.timeoutMs, "the test timed out");
  const failure =
    (await execution.runPhase("pre_run", test.pre_run, main.signal)) ??
    (await execution.runPhase("test", test.test, main.signal)) ??
    (await execution.check(test.assertions));
  main.release();
  const outcome: Verdict = !failure
    ? { status: "passed" }
    : cancelled.aborted
      ? { status: "skipped", error_message: "The run was cancelled." }
      : { status: "failed", error_message: `${failure}.`, logs: environment.logs() };

  const postRunMs = Math.max(test.timeoutMs, MIN_POST_RUN_MS);
  reporter.deadline(postRunMs + CLEAN_UP_MS);
  const after = limit(delayed(cancelled, CANCELLED_POST_RUN_MS), postRunMs, "post_run timed out");
  await execution.runPhase("post_run", test.post_run, after.signal);
  const leaked = (await environment.end()).slice(0, KEPT_LEAKS);

  const asText = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
  const captured = Object.fromEntries(Object.entries(scope.captured).map(([name, value]) => [name, asText(value)]));
  await reporter.verdict({ ...outcome, assertions: execution.assertions, captured, leaked });
}
