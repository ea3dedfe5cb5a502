import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Env } from "../../system/env.js";
import { readEnvFile } from "../../system/env-file.js";
import { parseReference, referencesIn } from "../expressions/references.js";
import { dig } from "../expressions/value.js";
import type { Job } from "../job.js";
import { testsFolder } from "../paths.js";
import { stepsOf, type TestPlan, textsOf } from "../plan.js";

/** The secrets for every suite, and over them the suite's own. */
export function readSecrets(suiteFolder: string, env: Env): Record<string, string> {
  const files = [testsFolder(env), suiteFolder].map((folder) => join(folder, "secrets.env")).filter(existsSync);
  return Object.fromEntries(files.flatMap((file) => Object.entries(readEnvFile(file))));
}

/** The secrets, and the runner's variables that the test asks for by name. A container gets no others. */
export function variablesFor(
  test: TestPlan,
  secrets: Record<string, string>,
  env: Env,
): Pick<Job, "variables" | "secrets"> {
  const references = textsOf(test).flatMap(({ text }) => referencesIn(text).map(parseReference));
  const named = references.flatMap((reference) => (reference?.kind === "env" ? reference.name : []));
  const keys = stepsOf(test).flatMap(
    ({ handler, options }) => (handler === "secrets" && (options.keys as string[])) || [],
  );
  const filed = Object.keys(secrets);
  const entries = [...filed, ...named, ...keys].map((name) => [name, dig(env, name) || dig(secrets, name)]);
  return {
    variables: Object.fromEntries(entries.filter(([, value]) => value !== undefined)),
    secrets: { filed, asked: keys },
  };
}
