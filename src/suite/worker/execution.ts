import { resolve } from "node:path";
import { messageOf } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import { evaluate } from "../expressions/assertions.js";
import { interpolate, interpolateData, type Scope } from "../expressions/references.js";
import { customHandler } from "../handlers/custom.js";
import { failed, type Handler, type Outcome, type StepContext } from "../handlers/handler.js";
import { HANDLERS } from "../handlers/index.js";
import type { Assertion, Phase, Step } from "../plan.js";
import type { AssertionResult, StepResult } from "../results.js";
import type { TestEnvironment } from "./environment.js";
import { limit } from "./limits.js";

/** As from the `timeout` program. */
const TIMED_OUT = 124;

export interface ExecutionHooks {
  secrets: StepContext["secrets"];
  /** Called after each step, before its assertions. */
  refresh(): Promise<void>;
  report(step: StepResult): void;
}

/** What the steps of one list share. */
interface Frame {
  phase: Phase;
  /** Its reason says why, as text. */
  signal: AbortSignal;
  params: JsonObject;
  /** They are in a routine that was called with `ignore_errors`. */
  lenient: boolean;
  workdir: string;
}

/** Runs one test's steps, and keeps what they leave for later ones. */
export class Execution {
  readonly assertions: AssertionResult[] = [];

  constructor(
    readonly scope: Scope,
    readonly environment: TestEnvironment,
    readonly hooks: ExecutionHooks,
  ) {}

  /** Resolves to why the phase failed, if it did. In `post_run`, every step is tried whatever became of the others. */
  runPhase(phase: Phase, steps: Step[], signal: AbortSignal): Promise<string | undefined> {
    return this.#runAll(steps, { phase, signal, params: {}, lenient: false, workdir: this.scope.facts.workdir });
  }

  /** Evaluates all of them. Resolves to a count of the failures, if there are any. */
  async check(assertions: Assertion[], scope = this.scope, counts = true): Promise<string | undefined> {
    const results = await Promise.all(assertions.map((assertion) => evaluate(assertion, scope)));
    if (counts) {
      this.assertions.push(...results);
    }
    const unmet = results.filter(({ passed }) => !passed).length;
    return unmet > 0 ? `${unmet} of ${results.length} assertion${results.length > 1 ? "s" : ""} failed` : undefined;
  }

  async #runAll(steps: Step[], frame: Frame): Promise<string | undefined> {
    for (const step of steps) {
      const failure = await this.#run(step, frame);
      if (frame.signal.aborted) {
        return failure ?? String(frame.signal.reason);
      }
      if (failure && frame.phase !== "post_run") {
        return failure;
      }
    }
    return undefined;
  }

  async #run(step: Step, outer: Frame): Promise<string | undefined> {
    const began = performance.now();
    const scope = (): Scope => ({ ...this.scope, params: outer.params });
    const handler = step.script ? customHandler(step.script) : HANDLERS.get(step.handler);
    const options = await fillIn(step.options, handler?.keys ?? {}, scope());
    const workdir = resolve(outer.workdir, await interpolate(step.workdir ?? ".", scope()));
    const { signal, release } = limit(
      outer.signal,
      step.timeoutMs ?? (handler?.timeout?.(options) ?? 0) * 1000,
      "timed out",
    );
    const frame = { ...outer, signal, workdir };
    const counts = !outer.lenient && outer.phase !== "post_run";

    if (!handler) {
      const inner = { ...frame, params: options, lenient: outer.lenient || step.ignoreErrors };
      const failure = await this.#runAll(step.steps ?? [], inner).finally(release);
      this.#keep(step, !failure);
      const fatal = failure && (!step.ignoreErrors || outer.signal.aborted);
      return fatal ? failure : this.check(step.assertions, scope(), counts);
    }

    const outcome = await this.#perform(handler, options, scope(), frame).finally(release);
    const { exit_code, stdout, stderr, status } = outcome;
    this.scope.last = { exit_code, stdout, stderr, status, success: exit_code === 0 };
    this.#keep(step, exit_code === 0);
    await this.hooks.refresh();
    // A step that may fail is still held to its assertions, which is how a test says what failure it expects.
    const judged = exit_code === 0 || step.ignoreErrors;
    const unmet = judged ? await this.check(step.assertions, scope(), counts) : undefined;
    const problem = exit_code === 0 ? undefined : (outcome.error ?? `exit code ${exit_code}`);
    const fatal = unmet ?? (step.ignoreErrors && !outer.signal.aborted ? undefined : problem);

    const { name, place } = step;
    const duration_ms = Math.round(performance.now() - began);
    const error = fatal ?? problem;
    const verdict = !error ? "passed" : fatal && (!outer.lenient || outer.signal.aborted) ? "failed" : "ignored";
    this.hooks.report({
      phase: outer.phase,
      name,
      place,
      handler: step.handler,
      status: verdict,
      duration_ms,
      exit_code,
      stdout,
      stderr,
      error,
    });
    return fatal && `Step "${name}" failed: ${fatal.replace(/\.$/, "")}`;
  }

  #keep({ capture }: Step, success: boolean): void {
    if (capture === undefined) {
      return;
    }
    const { last, steps, captured } = this.scope;
    steps[capture] = { ...last, success };
    if (success) {
      captured[capture] = last.stdout;
    }
  }

  async #perform(
    handler: Handler<object>,
    options: JsonObject,
    scope: Scope,
    { workdir, signal }: Frame,
  ): Promise<Outcome> {
    const { environment } = this;
    const stash = (name: string, content: string): string => environment.stash(name, content);
    const run: StepContext["run"] = (program, args, { cwd = workdir, env, input } = {}) => {
      const inputFile = input === undefined ? undefined : stash("input", input);
      return environment.programs.run(program, args, { cwd, env: { ...environment.env, ...env }, signal, inputFile });
    };
    const outcome = await handler
      .run(options, { scope, cwd: workdir, signal, secrets: this.hooks.secrets, run, stash })
      .catch((error) => failed(messageOf(error)));
    return signal.aborted ? { ...outcome, exit_code: TIMED_OUT, error: String(signal.reason) } : outcome;
  }
}

/** A key that a handler reads as text stays text, whatever the type of what is put into it. */
async function fillIn(options: JsonObject, keys: Handler["keys"], scope: Scope): Promise<JsonObject> {
  const entries = Object.entries(options).map(async ([key, value]) => {
    const typed = !Object.hasOwn(keys, key) || keys[key] === "data";
    return [key, await interpolateData(value, scope, typed)];
  });
  return Object.fromEntries(await Promise.all(entries));
}
