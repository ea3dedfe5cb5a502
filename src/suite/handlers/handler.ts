import type { JsonObject } from "../../protocol/json.js";
import type { Scope } from "../expressions/references.js";

/** How a key's value is read. A list of words means one of those. */
export type Kind = "text" | "list" | "map" | "data" | "flag" | "time" | readonly string[];

/** A step passes if its exit code is 0. */
export interface Outcome {
  exit_code: number;
  stdout: string;
  stderr: string;
  /** Of an HTTP answer. */
  status?: number;
  /** Why it failed, where the exit code would not say. */
  error?: string;
}

export interface StepContext {
  scope: Scope;
  /** The step's working folder. */
  cwd: string;
  /** Aborts when the step's or the test's time is up, or the run is cancelled. */
  signal: AbortSignal;
  /** Every secret that the suite was given, and the names of those that its secrets files hold. */
  secrets: { values: Record<string, string>; filed: string[] };
  /** Runs a program in `cwd`, with the test's environment. It is ended when `signal` aborts. */
  run(
    program: string,
    args: string[],
    options?: { cwd?: string; env?: Record<string, string>; input?: string },
  ): Promise<Outcome>;
  /** Writes a private file that goes when the test does, and returns its path. */
  stash(name: string, content: string): string;
}

export interface Handler<Options = JsonObject> {
  /** The first names the step, if the step has no name. */
  keys: Record<string, Kind>;
  /** The keys that must be there, given the others. */
  needs?(options: Partial<Options>): string[];
  /** Seconds, for a step with no `timeout`. Without this, only the test's time limits it. */
  timeout?(options: Options): number | undefined;
  run(options: Options, context: StepContext): Promise<Outcome>;
}

export const passed = (stdout = ""): Outcome => ({ exit_code: 0, stdout, stderr: "" });
export const failed = (error: string): Outcome => ({ exit_code: 1, stdout: "", stderr: "", error });
