import { once } from "node:events";
import { rmSync } from "node:fs";
import { createInterface } from "node:readline";
import type { JsonObject } from "../../protocol/json.js";
import type { Scope } from "../expressions/references.js";
import type { Job, Report } from "../job.js";
import { createMask, mapStrings, secretsIn } from "../masking.js";
import type { Verdict } from "../results.js";
import { endStrays } from "../strays.js";
import { Execution, limit } from "./execution.js";
import { startMockVendor } from "./mock-vendor.js";
import { fetchShared } from "./shared-state.js";
import { Surroundings } from "./surroundings.js";

const MIN_POST_RUN_MS = 30_000;
const CANCELLED_POST_RUN_MS = 5000;
const CLEAN_UP_MS = 30_000;
const KEPT_CHARACTERS = 16_384;
const KEPT_LEAKS = 50;
/** These are meshctl's words or the suite's, and masking them would damage a report. */
const NEVER_SECRET = ["status", "phase", "handler"];

/** The process of one test. See job.ts for how it is spoken to. */
export async function hostTest(): Promise<void> {
  const cancel = new AbortController();
  const stop = (): void => cancel.abort("the run was cancelled");
  const input = createInterface({ input: process.stdin }).on("close", stop);
  process.on("SIGINT", stop).on("SIGTERM", stop);
  process.stdout.on("error", stop);
  const [line] = await once(input, "line");
  const job: Job = JSON.parse(line);

  const surroundings = new Surroundings(job, process.env);
  const secrets = [...job.secrets.filed, ...job.secrets.asked].map((name) => job.variables[name] ?? "");
  const mask = createMask([
    ...secrets,
    ...[surroundings.env, job.variables, job.config].flatMap((each) => secretsIn(each)),
  ]);
  // Masked first, or the cut could leave half of a secret.
  const forRecord = (text: string, key: string): string => (NEVER_SECRET.includes(key) ? text : clip(mask(text)));
  const send = (report: Report): Promise<unknown> =>
    new Promise((resolve) => process.stdout.write(`${JSON.stringify(mapStrings(report, forRecord))}\n`, resolve));

  const verdict = await runTest(job, surroundings, cancel.signal, send).finally(() => endStrays(job.mark));
  if (job.folder && cancel.signal.aborted) rmSync(job.folder, { recursive: true, force: true });
  await send({ verdict });
  process.exit(0);
}

async function runTest(
  job: Job,
  surroundings: Surroundings,
  cancelled: AbortSignal,
  send: (report: Report) => void,
): Promise<Verdict> {
  const { test, config, facts } = job;
  send({ deadlineMs: test.timeoutMs });
  const mocked = job.mockLlm ? await startMockVendor(test.mockReplies) : {};
  Object.assign(surroundings.env, mocked);
  const bare = (): JsonObject => Object.create(null);
  const env = { ...job.variables, ...surroundings.env };
  const scope: Scope = { facts, config, env, last: {}, params: {}, captured: bare(), steps: bare(), state: bare() };
  const execution = new Execution(scope, surroundings, {
    secrets: { values: { ...job.variables, ...mocked }, filed: job.secrets.filed },
    refresh: () => fetchShared(job, scope),
    report: (step) => send({ step }),
  });

  const main = limit(cancelled, test.timeoutMs, "the test timed out");
  const failure =
    (await execution.runPhase("pre_run", test.pre_run, main.signal)) ??
    (await execution.runPhase("test", test.test, main.signal)) ??
    (await execution.check(test.assertions));
  main.release();
  const status = !failure ? "passed" : cancelled.aborted ? "skipped" : "failed";
  const logs = status === "failed" ? surroundings.logs() : {};

  const postRunMs = Math.max(test.timeoutMs, MIN_POST_RUN_MS);
  send({ deadlineMs: postRunMs + CLEAN_UP_MS });
  const after = limit(delayed(cancelled, CANCELLED_POST_RUN_MS), postRunMs, "post_run timed out");
  await execution.runPhase("post_run", test.post_run, after.signal);
  const leaked = await surroundings.end();

  const captured = Object.entries(scope.captured).map(([name, value]) => [
    name,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  return {
    status,
    error_message: status === "skipped" ? "The run was cancelled." : failure && `${failure}.`,
    assertions: execution.assertions,
    captured: Object.fromEntries(captured),
    leaked: leaked.slice(0, KEPT_LEAKS),
    logs,
  };
}

/** A signal that aborts some time after another. */
function delayed(signal: AbortSignal, milliseconds: number): AbortSignal {
  const later = new AbortController();
  const begin = (): void => void setTimeout(() => later.abort(signal.reason), milliseconds);
  if (signal.aborted) begin();
  else signal.addEventListener("abort", begin);
  return later.signal;
}

function clip(text: string): string {
  if (text.length <= KEPT_CHARACTERS) return text;
  const half = KEPT_CHARACTERS / 2;
  return `${text.slice(0, half)}\n… ${text.length - KEPT_CHARACTERS} characters left out …\n${text.slice(-half)}`.toWellFormed();
}
