import type { Scope } from "../expressions/references.js";
import type { Job, Report } from "../job.js";
import { createMask, mapStrings, secretsIn } from "../masking.js";
import type { StepResult, Verdict } from "../results.js";

const KEPT_CHARACTERS = 16_384;

/** The one way out of a test's process. What passes is masked and cut to size. */
export class Reporter {
  constructor(
    readonly job: Job,
    readonly scope: Scope,
  ) {}

  deadline(deadlineMs: number): void {
    void send({ deadlineMs });
  }

  step(step: StepResult): void {
    void send({ step: { ...this.#forRecord(step), status: step.status, phase: step.phase } });
  }

  verdict(verdict: Verdict): Promise<unknown> {
    return send({ verdict: { ...this.#forRecord(verdict), status: verdict.status } });
  }

  #forRecord<T>(value: T): T {
    const { variables, secrets } = this.job;
    const { env, config, captured, state } = this.scope;
    const mask = createMask([
      ...[...secrets.filed, ...secrets.asked].map((name) => variables[name] ?? ""),
      ...[env, variables, config].flatMap((each) => secretsIn(each)),
      // One word captured as `token` is a secret, but a page captured as `list_keys` is not.
      ...[captured, state].flatMap((each) => secretsIn(each)).filter((text) => /^\S+$/.test(text.trim())),
    ]);
    // Masked first, or the cut could leave half of a secret.
    return mapStrings(value, (text) => clip(mask(text)));
  }
}

function send(report: Report): Promise<unknown> {
  return new Promise((resolve) => process.stdout.write(`${JSON.stringify(report)}\n`, resolve));
}

function clip(text: string): string {
  if (text.length <= KEPT_CHARACTERS) {
    return text;
  }
  const [start, end] = [text.slice(0, KEPT_CHARACTERS / 2), text.slice(-KEPT_CHARACTERS / 2)];
  return `${start}\n… ${text.length - KEPT_CHARACTERS} characters left out …\n${end}`.toWellFormed();
}
