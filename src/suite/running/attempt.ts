import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { messageOf } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { LineSplitter } from "../../supervisor/lines.js";
import type { Env } from "../../system/env.js";
import type { Job, Report } from "../job.js";
import type { StepResult, Verdict } from "../results.js";
import type { Sandbox, SandboxFactory } from "./sandbox.js";

/** Docker may have an image to fetch. */
const START_MS = 600_000;
/** Beyond a deadline, time to end the step that ran into it. */
const SLACK_MS = 15_000;
const CANCEL_MS = 30_000;
const MAX_REPORT_LENGTH = 256 * 1024 * 1024;
const KEPT_STDERR = 2000;

export interface Attempt {
  job: Omit<Job, keyof Sandbox | "mark">;
  env: Env;
  createSandbox: SandboxFactory;
  /** The test stops, and cleans up after itself. */
  cancelled: AbortSignal;
  /** Its process is killed. */
  forced?: AbortSignal;
  onStep(step: StepResult): void;
}

/** Runs a test once. Whatever becomes of it, its processes and its folder are gone when this resolves. */
export async function attemptTest(attempt: Attempt): Promise<Verdict> {
  const mark = `MESHCTL_TEST_${randomBytes(8).toString("hex").toUpperCase()}`;
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "meshctl-suite-")));
  let sandbox: Sandbox | undefined;
  try {
    sandbox = await attempt.createSandbox(attempt.job.test, folder, mark);
    const { facts, scratch } = sandbox;
    return await converse(sandbox, { ...attempt.job, facts, scratch, folder: sandbox.folder, mark }, attempt);
  } catch (error) {
    return { status: "crashed", error_message: messageOf(error) };
  } finally {
    await sandbox?.release();
    const remove = (): Promise<void> => rm(folder, { recursive: true, force: true, maxRetries: 2 });
    // Some tools make their folders read-only. What still cannot go is in the system's temporary folder, at least.
    await remove().catch(() =>
      execa("chmod", ["-R", "u+rwX", folder])
        .then(remove)
        .catch(() => {}),
    );
  }
}

async function converse(
  { command, args }: Sandbox,
  job: Job,
  { env, cancelled, forced, onStep }: Attempt,
): Promise<Verdict> {
  // In a session of its own, so that a Ctrl-C reaches only the runner, which passes it on in good order.
  const child = spawn(command, args, { env, detached: true });
  let verdict: Verdict | undefined;
  let stderr = "";
  let watchdog: NodeJS.Timeout | undefined;
  const kill = (): void => {
    verdict ??= cancelled.aborted
      ? { status: "skipped", error_message: "The run was cancelled." }
      : { status: "failed", error_message: "The test timed out, and its process no longer answered." };
    child.kill("SIGKILL");
  };
  const allow = (milliseconds: number): void => {
    clearTimeout(watchdog);
    watchdog = setTimeout(kill, Math.min(milliseconds, cancelled.aborted ? CANCEL_MS : 2 ** 31 - 1));
  };
  const cancel = (): void => {
    child.stdin.end();
    allow(CANCEL_MS);
  };

  const lines = new LineSplitter((line) => {
    const report: Report = Object(tryParseJson(line));
    if ("deadlineMs" in report) {
      allow(report.deadlineMs + SLACK_MS);
    } else if ("step" in report) {
      onStep(report.step);
    } else if ("verdict" in report) {
      verdict = report.verdict;
    }
  }, MAX_REPORT_LENGTH);
  child.stdout.on("data", (chunk) => lines.write(chunk));
  child.stderr.on("data", (chunk) => {
    stderr = (stderr + chunk).slice(-KEPT_STDERR);
  });
  // Secrets go this way, and never on a command line.
  child.stdin.on("error", () => {}).write(`${JSON.stringify(job)}\n`);
  allow(START_MS);
  if (cancelled.aborted) {
    cancel();
  }
  cancelled.addEventListener("abort", cancel);
  forced?.addEventListener("abort", kill);
  try {
    const [code, signal] = await once(child, "close");
    const how = signal ? `was ended by ${signal}` : `exited with ${code}`;
    return verdict ?? { status: "crashed", error_message: `The test's process ${how}.\n${stderr}`.trim() };
  } finally {
    clearTimeout(watchdog);
    cancelled.removeEventListener("abort", cancel);
    forced?.removeEventListener("abort", kill);
  }
}
