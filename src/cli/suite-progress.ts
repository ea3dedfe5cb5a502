import { type StepResult, seconds, type TestResult } from "../suite/results.js";
import type { RunObserver } from "../suite/running/run.js";
import { oneLine, paint } from "../system/terminal.js";
import { stepView, testView } from "./suite-views.js";

const REDRAW_MS = 200;

/** Prints each result as it comes. On a terminal, the tests under way are shown below them. */
export class SuiteProgress implements RunObserver {
  readonly #running = new Map<string, { began: number; done: string }>();
  readonly #timer: NodeJS.Timeout | undefined;
  #finished = 0;
  #linesDrawn = 0;

  constructor(
    readonly total: number,
    readonly resultsTo: NodeJS.WriteStream,
    readonly verbose: boolean,
  ) {
    if (process.stderr.isTTY && process.env.TERM !== "dumb") {
      this.#timer = setInterval(() => this.#redraw(), REDRAW_MS);
    }
  }

  started(testId: string): void {
    this.#running.set(testId, { began: performance.now(), done: "" });
    this.#redraw();
  }

  stepped(testId: string, step: StepResult): void {
    const test = this.#running.get(testId);
    if (test) {
      test.done = `after ${step.name}`;
    }
    if (this.verbose) {
      this.say(stepView(testId, step));
    }
  }

  finished(test: TestResult): void {
    this.#running.delete(test.test_id);
    this.#finished++;
    this.say(testView(test), this.resultsTo);
  }

  /** Prints above the live lines. */
  say(text: string, stream: NodeJS.WriteStream = process.stderr): void {
    this.#erase();
    stream.write(`${text}\n`);
    this.#redraw();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#erase();
  }

  #redraw(): void {
    if (!this.#timer) {
      return;
    }
    const { columns, rows } = process.stderr;
    const tests = [...this.#running].map(
      ([id, { began, done }]) => `running  ${oneLine(id)}  ${seconds(performance.now() - began)}  ${oneLine(done)}`,
    );
    const lines = [...tests.slice(0, Math.max(1, (rows || 24) - 3)), `${this.#finished} of ${this.total} done`];
    this.#erase();
    // Wrapping is off meanwhile, so that wide characters cannot make a line take two rows.
    const text = lines.map((line) => `${paint("dim", line.slice(0, (columns || 80) - 1), process.stderr)}\n`).join("");
    process.stderr.write(`\x1b[?7l${text}\x1b[?7h`);
    this.#linesDrawn = lines.length;
  }

  #erase(): void {
    if (this.#linesDrawn > 0) {
      process.stderr.write(`\x1b[${this.#linesDrawn}F\x1b[J`);
    }
    this.#linesDrawn = 0;
  }
}
