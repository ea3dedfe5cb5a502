import { MeshError } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import { didYouMean } from "../../protocol/suggest.js";
import { parseExpression } from "../expressions/assertions.js";
import { jqProblem, jsonPathProblem } from "../expressions/queries.js";
import {
  expandAlias,
  FACTS,
  OUTCOME_KEYS,
  PREFIXES,
  parseReference,
  type Reference,
  ROOTS,
  referencesIn,
  SHORT_KEYS,
} from "../expressions/references.js";
import { dig } from "../expressions/value.js";
import { assertionsOf, stepsOf, type TestPlan, textsOf } from "../plan.js";

interface Problem {
  text: string;
  hint?: string;
}

/** Refuses an assertion about something that can never have a value: with `not contains`, it would always pass. */
export async function checkReferences(test: TestPlan, config: JsonObject): Promise<void> {
  const steps = stepsOf(test);
  const captures = steps.flatMap(({ capture }) => capture ?? []);
  // Custom handlers and the API can capture under any name.
  const open = steps.some(({ script }) => script) || textsOf(test).some(({ text }) => text.includes("TSUITE_API"));
  const unknown = (what: string, name: string, known: readonly string[]): Problem | undefined =>
    known.includes(name) ? undefined : { text: `${what} "${name}"`, hint: didYouMean(name, known) };

  async function check(reference: Reference, mayLack: boolean): Promise<Problem | undefined> {
    if (reference.kind === "jq" || reference.kind === "json") {
      const text = await (reference.kind === "jq" ? jqProblem : jsonPathProblem)(reference.query);
      return text ? { text } : check(reference.input, false);
    }
    if (reference.kind !== "variable") {
      return undefined;
    }
    const { root, path } = reference;
    if (root === "last") {
      return unknown("a step has no", path, OUTCOME_KEYS);
    }
    if (root === "steps") {
      const [, name = path, key = ""] = /^(.*)\.(.*)$/.exec(path) ?? [];
      return unknown("no step captures", name, captures) ?? unknown("a step has no", key, OUTCOME_KEYS);
    }
    if (mayLack) {
      return undefined;
    }
    if (root === "config" && dig(config, path) === undefined) {
      return { text: `config.yaml has no ${path}` };
    }
    return root === "captured" && !open ? unknown("no step captures", path, captures) : undefined;
  }

  for (const { place, expr } of assertionsOf(test)) {
    const { subject, operator, expected } = parseExpression(expr);
    const references = [subject, ...referencesIn(expected)].flatMap((text) => parseReference(text) ?? []);
    const problems = await Promise.all(references.map((reference) => check(reference, operator.unary ?? false)));
    if (!parseReference(subject) && expandAlias(subject.trim(), config) === undefined) {
      const [head = ""] = subject.trim().split(/[.:]/);
      const hint = didYouMean(head, [...ROOTS, ...PREFIXES, ...SHORT_KEYS, ...FACTS]);
      problems.unshift({ text: `there is no variable "${subject}"`, hint });
    }
    const problem = problems.find(Boolean);
    if (problem) {
      throw new MeshError(`${place}: ${problem.text}.`, { code: "INVALID_CONFIG", hint: problem.hint });
    }
  }
}
