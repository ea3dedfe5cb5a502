import { MeshError } from "../../protocol/errors.js";
import { didYouMean } from "../../protocol/suggest.js";
import type { Assertion } from "../plan.js";
import type { AssertionResult } from "../results.js";
import { lengthOf, OPERATORS, type Operator } from "./operators.js";
import { interpolate, referencesIn, resolve, type Scope } from "./references.js";

export interface Expression {
  /** The text inside the leading `${…}`. */
  subject: string;
  name: string;
  operator: Operator;
  expected: string;
}

const SHAPE = /^\$\{([^}]+)\}\s*(not\s+\w+|length\s*[<>=!]*|[<>=!~]+|\w+)\s*(.*)$/is;

export function parseExpression(expr: string): Expression {
  const refuse = (problem: string, hint?: string): never => {
    throw new MeshError(problem, { code: "INVALID_CONFIG", hint });
  };
  const [, subject, written, right = ""] = SHAPE.exec(expr.trim()) ?? [];
  if (!subject || !written) {
    return refuse(
      "expected a reference, an operator and a value",
      // biome-ignore lint/suspicious/noTemplateCurlyInString: the syntax of suites
      "Write it like ${stdout} contains 'ok'. A reference ends at its first }.",
    );
  }
  const name = written
    .toLowerCase()
    .replace(/^(not|length)\s*/, "$1 ")
    .trim();
  const operator =
    OPERATORS.get(name) ?? refuse(`there is no operator "${written}"`, didYouMean(name, OPERATORS.keys()));
  if (operator.unary && right) {
    refuse(`"${name}" takes no value`);
  }
  if (!operator.unary && !right) {
    refuse(`"${name}" needs a value`, "For empty text, write ''.");
  }
  if (/^[“‘].*[”’]$/s.test(right)) {
    refuse("the value is in curly quotes", "Use ' or \" around it.");
  }
  if (/^(['"])(?!.*\1)/s.test(right)) {
    refuse("the value's quote is not closed", "YAML takes ` #` for a comment, unless the whole expression is quoted.");
  }

  const expected = /^(['"])(.*)\1$/s.exec(right)?.[2] ?? right;
  const problem = referencesIn(expected).length === 0 && operator.problem?.(expected);
  return problem ? refuse(problem) : { subject, name, operator, expected };
}

export async function evaluate(assertion: Assertion, scope: Scope): Promise<AssertionResult> {
  const { subject, name, operator, expected: written } = parseExpression(assertion.expr);
  const expected = await interpolate(written, scope);
  const value = await resolve(subject, scope);
  const problem = operator.problem?.(expected);
  const holds = (): boolean =>
    "absent" in value ? (operator.whenAbsent?.(expected) ?? false) : operator.holds(value, expected);

  const length = "data" in value && name.startsWith("length") ? ` (length ${lengthOf(value.data) ?? "none"})` : "";
  const quoted = "data" in value && typeof value.data === "string" && !value.text.trim().includes("\n");
  const plain = operator.problem && name !== "matches";
  return {
    ...assertion,
    passed: !problem && holds(),
    expected: operator.unary
      ? name
      : `${name} ${plain ? expected : `'${expected}'`}${problem ? `, but ${problem}` : ""}`,
    actual:
      "absent" in value
        ? `no value: ${value.absent}`
        : (quoted ? `'${value.text.replace(/\n$/, "")}'` : value.text) + length,
  };
}
